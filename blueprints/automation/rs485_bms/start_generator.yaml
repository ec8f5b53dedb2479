blueprint:
  name: Start a generator when the battery is low
  description: >-
    Switches a generator on when the usable charge is low, and off when the battery is charged or
    the longest run is over. A pack that can't discharge, or is missing, counts as empty.


    **When the battery can't be read**, you are notified. A generator that is running stops after
    its longest run. One that is off stays off, unless you choose to start it.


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

# The rest is a delay, in which nothing may start the generator.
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
  longest_run: !input longest_run
  unreadable_for: !input unreadable_for
  start_when_unreadable: !input start_when_unreadable
  step: >-
    {% set percent = states(charge) | float(none) -%}
    {% set unread = 0 if percent is not none
       else (now() - as_datetime((states[charge] or this).last_changed)).total_seconds() / 60 -%}
    {# Packs that are blocked or missing lower what the others can reach. -#}
    {% set reach = (state_attr(charge, 'highest_possible') | float(100)) / 100 -%}
    {% set enough = [stop_at, start_below + 10] | max * reach -%}
    {% set is_charged = percent is not none and reach > 0 and percent >= enough -%}
    {% set is_on = is_state(generator, 'on') -%}
    {% if is_on and is_charged -%} charged
    {%- elif is_on and now() - states[generator].last_changed >= timedelta(minutes=longest_run) -%} ran_long
    {%- elif is_state(generator, 'off') and percent is not none and percent < start_below
       and (reach == 0 or percent < enough - 10 * reach) -%} low
    {%- elif is_state(generator, 'off') and start_when_unreadable and unread >= unreadable_for -%} blind
    {%- elif trigger.id == 'minute' and 0 <= unread - unreadable_for < 1 -%} unreadable
    {%- else -%} nothing {%- endif %}

conditions:
  - condition: template
    value_template: "{{ step != 'nothing' }}"

actions:
  - variables:
      wanted: "{{ {'low': 'on', 'blind': 'on', 'charged': 'off', 'ran_long': 'off'}.get(step, '') }}"
  - if: "{{ wanted != '' }}"
    then:
      - action: "homeassistant.turn_{{ wanted }}"
        continue_on_error: true
        target:
          entity_id: !input generator
      - wait_template: "{{ is_state(generator, wanted) }}"
        timeout: 60
  - variables:
      has_failed: "{{ wanted != '' and not is_state(generator, wanted) }}"
      title: >-
        {{ 'The generator does not switch ' ~ wanted if has_failed
           else {'on': 'Generator started', 'off': 'Generator stopped'}.get(wanted, "The battery can't be read") }}
      message: >-
        {{ device_name(charge) or charge }}
        {% if step in ('blind', 'unreadable') -%}
          can't be read.{{ ' The generator is left as it is.' if step == 'unreadable' }}
        {%- elif step == 'ran_long' -%}
          has not been seen to get charged within {{ longest_run | int }} minutes.
        {%- else -%}
          has {{ states(charge) }} % of usable charge.
        {%- endif %}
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
  - if: "{{ wanted == 'off' or has_failed }}"
    then:
      - delay:
          minutes: !input rest
