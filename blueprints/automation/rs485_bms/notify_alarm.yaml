blueprint:
  name: Battery protection, fault or missing pack
  description: >-
    Notifies you when a pack trips a protection or reports a fault. If packs can't be read, you
    get one message for their bus, and another when they are back.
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
    severities:
      name: Alarms to report
      default: [protection, fault]
      selector:
        select:
          multiple: true
          options:
            - { value: warning, label: Warnings }
            - { value: protection, label: Protections }
            - { value: fault, label: Faults }
    skip:
      name: Alarms to skip
      description: Choose some, or type the key of any other, as the alarm entity shows it.
      default: []
      selector:
        select:
          multiple: true
          custom_value: true
          options:
            - { value: cell_overvoltage_warning, label: Cell overvoltage warning }
            - { value: cell_overvoltage_tripped, label: Cell overvoltage protection }
            - { value: pack_overvoltage_warning, label: Pack overvoltage warning }
            - { value: pack_overvoltage_tripped, label: Pack overvoltage protection }
            - { value: charge_undertemperature_warning, label: Charge undertemperature warning }
            - { value: charge_undertemperature_tripped, label: Charge undertemperature protection }
            - { value: low_soc_warning, label: Low state of charge warning }
    skip_overvoltage_at_full:
      name: Skip overvoltage at full charge
      description: >-
        Some boards trip the cell or pack overvoltage protection at every full charge.
        In a pack that is not full, it is still reported.
      default: false
      selector:
        boolean:
    missing_for:
      name: Missing for
      description: How long a pack may be unavailable before you are told.
      default: { minutes: 5 }
      selector:
        duration:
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
  - trigger: rs485_bms.alarm_raised
    id: alarm
    target:
      entity_id: !input packs
    options:
      severities: !input severities
      include_active: true
  - trigger: rs485_bms.pack_lost
    id: missing
    target:
      entity_id: !input packs
    options:
      missing_for: !input missing_for
  - trigger: rs485_bms.pack_returned
    id: back
    target:
      entity_id: !input packs
    options:
      missing_for: !input missing_for

variables:
  skip: !input skip
  skip_overvoltage_at_full: !input skip_overvoltage_at_full

conditions:
  - condition: template
    value_template: >-
      {{ trigger.id != 'alarm' or not (
           trigger.key in skip
           or (skip_overvoltage_at_full and trigger.at_full_charge
               and trigger.key.startswith(('cell_overvoltage', 'pack_overvoltage')))) }}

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
