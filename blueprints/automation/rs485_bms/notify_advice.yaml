blueprint:
  name: Battery advice
  description: >-
    Notifies you when a protection has failed, or when a cell, a joint, a pack's share of the
    current or its gauge is going bad. A pack that can't be read gives no advice until it is back.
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
        `title` and `message` hold the text. `urgent` is true when a protection has failed.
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
  - trigger: rs485_bms.advice_found
    target:
      entity_id: !input packs

actions:
  - variables:
      phones: !input phones
      title: "{{ trigger.title }}"
      message: "{{ trigger.message }}"
      urgent: "{{ trigger.urgent }}"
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
