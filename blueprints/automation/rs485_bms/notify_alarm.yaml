blueprint:
  name: Battery protection, fault or missing pack
  description: Notifies you when a pack trips a protection, reports a fault or stops answering.
  domain: automation
  input:
    packs:
      name: Packs
      description: The alarm entity of each pack to watch.
      selector:
        entity:
          multiple: true
          filter:
            - integration: rs485_bms
              domain: event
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
    missing_for:
      name: Missing for
      description: How long a pack may be unavailable before you are told.
      default: { minutes: 5 }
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
  # An entity that comes back shows its last event again, which is no news.
  - trigger: state
    id: alarm
    entity_id: !input packs
    not_from: unavailable
    not_to: [unavailable, unknown]
  - trigger: state
    id: missing
    entity_id: !input packs
    to: unavailable
    for: !input missing_for

variables:
  severities: !input severities

conditions:
  - condition: template
    value_template: >-
      {{ trigger.id == 'missing' or (trigger.from_state is not none and trigger.to_state is not none
         and trigger.to_state.attributes.get('event_type') == 'raised'
         and trigger.to_state.attributes.get('severity') in severities) }}

actions:
  - variables:
      title: >-
        {{ device_name(trigger.entity_id) }}
        {{- ' is missing' if trigger.id == 'missing' else ': ' ~ trigger.to_state.attributes.name }}
      message: >-
        {% if trigger.id == 'missing' -%}
          The pack has stopped answering.
        {%- else -%}
          {% set alarm = trigger.to_state.attributes -%}
          {% if alarm.cells %}Cell {{ alarm.cells | join(', ') }}. {% endif -%}
          Readings:
          {%- for key, unit in [('voltage', 'V'), ('current', 'A'), ('soc', '%'), ('cell_temperature_max', '°C')]
              if key in alarm.readings %} {{ alarm.readings[key] }} {{ unit }}{{ '.' if loop.last else ',' }}
          {%- endfor %}
        {%- endif %}
  - sequence: !input notify
