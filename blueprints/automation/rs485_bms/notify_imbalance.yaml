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
    above: !input threshold
    for: !input lasting

actions:
  - variables:
      title: "{{ device_name(trigger.entity_id) }}: cells out of balance"
      message: >-
        The highest and the lowest cell are
        {{ (states(trigger.entity_id) | float(0) * 1000) | round | int }} mV apart.
  - sequence: !input notify
