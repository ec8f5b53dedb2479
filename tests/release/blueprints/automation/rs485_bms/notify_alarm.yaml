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
      description: What to do. The variables `title` and `message` hold the text.
      default:
        - action: persistent_notification.create
          data:
            title: "{{ title }}"
            message: "{{ message }}"
      selector:
        action:

# The wait after a start must not hold up an alarm.
mode: parallel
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
  # A pack that is gone from the start never changes its state.
  - trigger: homeassistant
    id: start
    event: start
  # Nor does one that is gone, or has an alarm, as this automation is made.
  - trigger: event
    id: made
    event_type: automation_reloaded

variables:
  packs: !input packs
  severities: !input severities
  skip: !input skip
  skip_overvoltage_at_full: !input skip_overvoltage_at_full

conditions:
  - condition: template
    value_template: >-
      {% if trigger.id == 'made' %} {{ now() - as_datetime(this.last_changed) < timedelta(seconds=10) }}
      {% elif trigger.id != 'alarm' %} true
      {% elif trigger.from_state is none or trigger.to_state is none %} false
      {% else %}
        {% set alarm = trigger.to_state.attributes %}
        {{ alarm.get('event_type') == 'raised' and alarm.severity in severities
           and alarm.key not in skip
           and not (skip_overvoltage_at_full and alarm.get('at_full_charge', false)
                    and alarm.key.startswith(('cell_overvoltage', 'pack_overvoltage'))) }}
      {% endif %}

actions:
  - variables:
      began: "{{ now().timestamp() }}"
  - if: "{{ trigger.id == 'made' }}"
    then:
      - repeat:
          for_each: >-
            {% set standing = namespace(found=[]) -%}
            {% for pack in expand(packs) -%}
              {% set own = expand(device_entities(device_id(pack.entity_id) or '')) -%}
              {% set is_full = own | selectattr('attributes.device_class', 'eq', 'battery')
                 | map(attribute='state') | map('float', 0) | select('ge', 95) | list -%}
              {% for each in own if 'findings' not in each.attributes -%}
                {% for key in each.attributes.get('active', [])
                   if {'warning': 'warning', 'tripped': 'protection', 'fault': 'fault'}.get(key.split('_')[-1]) in severities
                   and key not in skip and not (skip_overvoltage_at_full and is_full
                                                and key.startswith(('cell_overvoltage', 'pack_overvoltage'))) -%}
                  {% set standing.found = standing.found + [[pack.entity_id, key]] -%}
                {% endfor -%}
              {% endfor -%}
            {% endfor -%}
            {{ standing.found }}
          sequence:
            - variables:
                title: "{{ device_name(repeat.item[0]) }}: {{ repeat.item[1] | replace('_', ' ') | capitalize }}"
                message: This alarm was already there when the automation was made.
            - sequence: !input notify
  - if: "{{ trigger.id in ('start', 'made') }}"
    then:
      - delay: !input missing_for
  - repeat:
      for_each: >-
        {{ [trigger.entity_id] if trigger.id in ('alarm', 'missing') else
           expand(packs) | selectattr('state', 'eq', 'unavailable')
           | selectattr('last_changed', 'le', as_datetime(began)) | map(attribute='entity_id') | list }}
      sequence:
        - variables:
            title: >-
              {{ device_name(repeat.item) }}
              {{- ': ' ~ trigger.to_state.attributes.name if trigger.id == 'alarm' else ' is missing' }}
            message: >-
              {% if trigger.id == 'missing' -%}
                The pack has stopped answering.
              {%- elif trigger.id != 'alarm' -%}
                The pack has not answered since
                {{ 'Home Assistant started' if trigger.id == 'start' else 'this automation was made' }}.
              {%- else -%}
                {% set alarm = trigger.to_state.attributes -%}
                {% if alarm.cells %}Cell {{ alarm.cells | join(', ') }}. {% endif -%}
                Readings:
                {%- for key, unit in [('voltage', 'V'), ('current', 'A'), ('soc', '%'), ('cell_temperature_max', '°C')]
                    if key in alarm.readings %} {{ alarm.readings[key] }} {{ unit }}{{ '.' if loop.last else ',' }}
                {%- endfor %}
              {%- endif %}
        - sequence: !input notify
