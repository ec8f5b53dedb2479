blueprint:
  name: Battery cell imbalance that lasts
  description: >-
    Notifies you when a pack's highest and lowest cell stay far apart. Renogy and Voltronic
    packs measure cells in steps of 0.1 V, so choose at least 0.15 V for them.
  domain: automation
  input:
    packs:
      name: Packs
      description: The "Cell voltage difference" sensor of each pack to watch.
      selector:
        entity:
          multiple: true
          filter:
            - integration: rs485_bms
              device_class: voltage
    threshold:
      name: Difference
      default: 0.1
      selector:
        number: { min: 0.01, max: 1, step: 0.01, unit_of_measurement: V, mode: box }
    lasting:
      name: For at least
      description: Cells drift apart for a while near full and near empty.
      default: { minutes: 30 }
      selector:
        duration:
    notify:
      name: Notification
      description: What to do. The variables `title` and `message` hold the text.
      default:
        - action: persistent_notification.create
          data:
            title: "{{ title }}"
            message: "{{ message }}"
      selector:
        action:

# The wait after a start must not hold up other packs.
mode: parallel
max: 100

triggers:
  - trigger: numeric_state
    id: lasted
    entity_id: !input packs
    # The sensor may be shown in another unit than volts.
    value_template: >-
      {{ state.state | float(0) * {'mV': 1e-3, 'μV': 1e-6, 'kV': 1e3, 'MV': 1e6}
         .get(state.attributes.get('unit_of_measurement'), 1) }}
    above: !input threshold
    for: !input lasting
  # That trigger waits for a rise, which an imbalance that is already there never shows.
  - trigger: homeassistant
    id: start
    event: start
  - trigger: event
    id: made
    event_type: automation_reloaded

variables:
  packs: !input packs
  threshold: !input threshold
  lasting: !input lasting
  volts_per: { mV: 0.001, μV: 0.000001, kV: 1000, MV: 1000000 }

conditions:
  - condition: template
    value_template: >-
      {{ trigger.id != 'made' or now() - as_datetime(this.last_changed) < timedelta(seconds=10) }}

actions:
  - variables:
      apart: "{{ [trigger.entity_id] if trigger.id == 'lasted' else expand(packs) | map(attribute='entity_id') | list }}"
  # Keep those packs that stay above the threshold until the time is up.
  - repeat:
      while: "{{ trigger.id != 'lasted' and apart | length > 0 and (repeat.first or wait.completed) }}"
      sequence:
        - wait_template: >-
            {% for each in expand(apart) if each.state | float(0)
               * volts_per.get(each.attributes.get('unit_of_measurement'), 1) <= threshold -%}
              {{ true if loop.first }}
            {%- endfor %}
          timeout: "{{ lasting if repeat.first else wait.remaining }}"
        - variables:
            apart: >-
              {% set still = namespace(packs=[]) -%}
              {% for each in expand(apart) if each.state | float(0)
                 * volts_per.get(each.attributes.get('unit_of_measurement'), 1) > threshold -%}
                {% set still.packs = still.packs + [each.entity_id] -%}
              {% endfor -%}
              {{ still.packs }}
  - repeat:
      for_each: "{{ apart }}"
      sequence:
        - variables:
            title: "{{ device_name(repeat.item) }}: cells out of balance"
            message: >-
              {% macro millivolts(state) -%}
                {{ state.state | float(0) * {'mV': 1, 'μV': 1e-3, 'kV': 1e6, 'MV': 1e9}
                   .get(state.attributes.get('unit_of_measurement'), 1e3) }}
              {%- endmacro -%}
              {% set found = namespace(extremes=[]) -%}
              {% for each in expand(device_entities(device_id(repeat.item) or ''))
                 if each.attributes.get('device_class') == 'voltage' and each.attributes.get('cells') -%}
                {% set found.extremes = found.extremes + [(millivolts(each) | float, each.attributes.cells | join(', '))] -%}
              {% endfor -%}
              The highest and the lowest cell are
              {{ millivolts(states[repeat.item]) | float | round | int }} mV apart.
              {%- if found.extremes | length == 2 %}
              Highest: cell {{ (found.extremes | max)[1] }}. Lowest: cell {{ (found.extremes | min)[1] }}.
              {%- endif %}
        - sequence: !input notify
