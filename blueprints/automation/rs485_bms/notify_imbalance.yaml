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

mode: queued
max: 100

triggers:
  - trigger: numeric_state
    entity_id: !input packs
    # The sensor may be shown in another unit than volts.
    value_template: >-
      {{ state.state | float(0) * {'mV': 1e-3, 'μV': 1e-6, 'kV': 1e3, 'MV': 1e6}
         .get(state.attributes.get('unit_of_measurement'), 1) }}
    above: !input threshold
    for: !input lasting

actions:
  - variables:
      title: "{{ device_name(trigger.entity_id) }}: cells out of balance"
      message: >-
        {% macro millivolts(state) -%}
          {{ state.state | float(0) * {'mV': 1, 'μV': 1e-3, 'kV': 1e6, 'MV': 1e9}
             .get(state.attributes.get('unit_of_measurement'), 1e3) }}
        {%- endmacro -%}
        {% set found = namespace(extremes=[]) -%}
        {% for each in expand(device_entities(device_id(trigger.entity_id) or ''))
           if each.attributes.get('device_class') == 'voltage' and each.attributes.get('cells') -%}
          {% set found.extremes = found.extremes + [(millivolts(each) | float, each.attributes.cells | join(', '))] -%}
        {% endfor -%}
        The highest and the lowest cell are
        {{ millivolts(states[trigger.entity_id]) | float | round | int }} mV apart.
        {%- if found.extremes | length == 2 %}
        Highest: cell {{ (found.extremes | max)[1] }}. Lowest: cell {{ (found.extremes | min)[1] }}.
        {%- endif %}
  - sequence: !input notify
