blueprint:
  name: Battery cell imbalance that lasts
  description: >-
    Notifies you when a pack's highest and lowest cell stay far apart. Renogy and Voltronic
    packs measure cells in steps of 0.1 V, so choose at least 0.15 V for them. A pack that can't
    be read is judged again when it is back.
  domain: automation
  input:
    packs:
      name: Packs
      description: Leave this empty to watch all packs, also those that you add later.
      default: []
      selector:
        entity:
          multiple: true
          filter:
            - integration: rs485_bms
              domain: event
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

mode: parallel
max: 100

triggers:
  - trigger: rs485_bms.cell_difference_above
    target:
      entity_id: !input packs
    options:
      voltage: !input threshold
      for: !input lasting

actions:
  - variables:
      phones: !input phones
      title: "{{ trigger.title }}"
      message: "{{ trigger.message }}"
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
