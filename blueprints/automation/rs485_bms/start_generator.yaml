blueprint:
  name: Start a generator when the battery is low
  description: >-
    Switches a generator on when the usable charge is low or the battery can't discharge, and off
    when it is charged or the longest run is over. A pack that can't discharge, or is missing,
    counts as empty.


    **When the battery can't be read**, a generator that is running stops after its longest run.
    One that is off stays off and you are notified, unless you choose to start it.


    To run the generator by hand, turn this automation off.
  domain: automation
  input:
    charge:
      name: Usable charge
      description: The "Usable charge" sensor of the battery that feeds your inverter.
      selector:
        entity:
          filter:
            - integration: rs485_bms
              domain: sensor
    generator:
      name: Generator
      description: The switch that runs the generator while it is on.
      selector:
        entity:
          filter:
            - domain: [switch, input_boolean]
    start_below:
      name: Start below
      default: 20
      selector:
        number: { min: 5, max: 80, unit_of_measurement: "%" }
    stop_at:
      name: Stop at
      description: >-
        While packs are blocked or missing, this is the charge of the others. It is taken to be at
        least 10 points above the start.
      default: 80
      selector:
        number: { min: 15, max: 100, unit_of_measurement: "%" }
    low_for:
      name: Low for
      description: A shorter dip or a brief loss of a pack starts nothing.
      default: 2
      selector:
        number: { min: 0, max: 60, unit_of_measurement: min, mode: box }
    shortest_run:
      name: Shortest run
      default: 10
      selector:
        number: { min: 0, max: 120, unit_of_measurement: min, mode: box }
    longest_run:
      name: Longest run
      description: After this time the generator is stopped, whatever the charge.
      default: 240
      selector:
        number: { min: 5, max: 1440, unit_of_measurement: min, mode: box }
    rest:
      name: Rest
      description: How long the generator stays off after it was stopped.
      default: 15
      selector:
        number: { min: 1, max: 1440, unit_of_measurement: min, mode: box }
    unreadable_for:
      name: Battery unreadable for
      description: How long the battery may be unavailable before you are told.
      default: 10
      selector:
        number: { min: 1, max: 240, unit_of_measurement: min, mode: box }
    start_when_unreadable:
      name: Start when the battery is unreadable
      description: >-
        The generator then runs and rests by turns until the battery can be read again. Choose
        this if a blackout is worse than wasted fuel.
      default: false
      selector:
        boolean:
    phones:
      name: Phones
      description: The phones to notify. Each needs the Home Assistant app.
      default: []
      selector:
        entity:
          multiple: true
          filter:
            - domain: notify
    notify:
      name: Notification
      description: >-
        What else to do. By default it shows a notification in Home Assistant. The variables
        `title` and `message` hold the text.
      default:
        - action: persistent_notification.create
          data:
            title: "{{ title }}"
            message: "{{ message }}"
      selector:
        action:

# One run of this automation sees the generator through its run and its rest.
mode: single
max_exceeded: silent

triggers:
  - trigger: state
    entity_id: !input charge
  # It goes by the level, so a restart or a silence cannot hide a low charge.
  - trigger: time_pattern
    id: minute
    minutes: "*"

variables:
  charge: !input charge
  generator: !input generator
  phones: !input phones
  start_below: !input start_below
  stop_at: !input stop_at
  shortest_run: !input shortest_run
  longest_run: !input longest_run
  unreadable_for: !input unreadable_for
  start_when_unreadable: !input start_when_unreadable
  # Packs that are blocked or missing lower what the others can reach. The generator starts only
  # if that leaves it something to charge.
  is_low: &is_low >-
    {% set percent = states(charge) | float(none) -%}
    {% set reach = (state_attr(charge, 'highest_possible') | float(100)) / 100 -%}
    {{ percent is not none and (state_attr(charge, 'can_discharge') is false
       or percent < [start_below, [stop_at - 10, start_below] | max * reach] | min) }}
  step: >-
    {% set unread = 0 if has_value(charge)
       else (now() - as_datetime((states[charge] or this).last_changed)).total_seconds() / 60 -%}
    {% if is_state(generator, 'on') -%} running
    {%- elif is_low -%} low
    {%- elif start_when_unreadable and unread >= unreadable_for -%} blind
    {%- elif trigger.id == 'minute' and 0 <= unread - unreadable_for < 1 -%} unreadable
    {%- else -%} nothing {%- endif %}

conditions:
  - condition: template
    value_template: "{{ step != 'nothing' }}"

actions:
  - if: "{{ step == 'low' }}"
    then:
      - delay:
          minutes: !input low_for
      - variables:
          is_low: *is_low
  - condition: template
    value_template: "{{ step != 'low' or is_low }}"
  - if: "{{ step in ('low', 'blind') }}"
    then:
      - action: homeassistant.turn_on
        continue_on_error: true
        target:
          entity_id: !input generator
      - wait_template: "{{ is_state(generator, 'on') }}"
        timeout: 60
  - variables:
      is_running: "{{ is_state(generator, 'on') }}"
      ran_for: "{{ (now() - states[generator].last_changed).total_seconds() if is_running else 0 }}"
      title: >-
        {{ "The battery can't be read" if step == 'unreadable'
           else 'Generator started' if is_running else 'The generator does not switch on' }}
      message: &message >-
        {{ device_name(charge) or charge }}
        {% if not has_value(charge) -%} can't be read.
        {%- else -%}
          has {{ states(charge) }} % of usable charge
          {{- ", and can't discharge" if state_attr(charge, 'can_discharge') is false }}.
        {%- endif %}
  # A notification that fails must not end the run or the rest.
  - parallel:
      - if: "{{ step != 'running' }}"
        then:
          - &tell
            sequence:
              - if: "{{ phones | length > 0 }}"
                then:
                  - action: notify.send_message
                    continue_on_error: true
                    target:
                      entity_id: !input phones
                    data:
                      title: "{{ title }}"
                      message: "{{ message }}"
              - sequence: !input notify
      - if: "{{ is_running }}"
        then:
          - delay: "{{ [60 * ([shortest_run, longest_run] | min) - ran_for, 0] | max }}"
          - wait_template: >-
              {% set reach = (state_attr(charge, 'highest_possible') | float(100)) / 100 -%}
              {{ is_state(generator, 'off') or (state_attr(charge, 'can_discharge') is true
                 and states(charge) | float(0) + 0.6 >= [stop_at, start_below + 10] | max * reach) }}
            timeout: "{{ [60 * longest_run - [60 * shortest_run, ran_for] | max, 0] | max }}"
          - variables:
              ran_long: "{{ not wait.completed }}"
          # A relay that is away for a moment is waited for.
          - wait_template: "{{ has_value(generator) }}"
            timeout: { minutes: 10 }
          - action: homeassistant.turn_off
            continue_on_error: true
            target:
              entity_id: !input generator
          - wait_template: "{{ is_state(generator, 'off') }}"
            timeout: 60
          - variables:
              title: >-
                {{ 'The generator does not switch off' if not wait.completed
                   else 'Generator stopped after its longest run' if ran_long else 'Generator stopped' }}
              message: *message
          - parallel:
              - *tell
              - delay:
                  minutes: !input rest
        else:
          - if: "{{ step != 'unreadable' }}"
            then:
              - delay:
                  minutes: !input rest
