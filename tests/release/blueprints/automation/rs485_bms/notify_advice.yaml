blueprint:
  name: Battery advice
  description: >-
    Notifies you when a protection has failed, or when a cell, a joint, a pack's share of the
    current or its gauge is going bad.
  domain: automation
  input:
    packs:
      name: Packs
      description: The "Advice" sensor of each pack to watch.
      selector:
        entity:
          multiple: true
          filter:
            - integration: rs485_bms
              domain: binary_sensor
              device_class: problem
    notify:
      name: Notification
      description: >-
        What to do. The variables `title` and `message` hold the text, and `urgent` is true
        when a protection has failed.
      default:
        - action: persistent_notification.create
          data:
            title: "{{ title }}"
            message: "{{ message }}"
      selector:
        action:

# The wait for a pack must not hold up an urgent finding.
mode: parallel
max: 100

triggers:
  - trigger: state
    id: changed
    entity_id: !input packs
    attribute: findings
  # What stands as Home Assistant starts, or as this automation is made, is told once.
  - trigger: homeassistant
    id: start
    event: start
  - trigger: event
    id: made
    event_type: automation_reloaded

variables:
  packs: !input packs

conditions:
  # A pack that comes back shows its findings again, which is no news.
  - condition: template
    value_template: >-
      {% if trigger.id == 'start' %} true
      {% elif trigger.id == 'made' %} {{ now() - as_datetime(this.last_changed) < timedelta(seconds=10) }}
      {% else %}
        {{ trigger.from_state is not none and trigger.to_state is not none
           and 'findings' in trigger.from_state.attributes }}
      {% endif %}

actions:
  - variables:
      untold: >-
        {{ [trigger.entity_id] if trigger.id == 'changed' else [packs] if packs is string else packs }}
  # A pack that does not answer yet is waited for.
  - repeat:
      while: "{{ untold | length > 0 }}"
      sequence:
        - wait_template: >-
            {{ trigger.id == 'changed' or untold | map('state_attr', 'findings') | reject('none') | list != [] }}
        - variables:
            there: >-
              {{ untold if trigger.id == 'changed' else expand(untold)
                 | selectattr('attributes.findings', 'defined') | map(attribute='entity_id') | list }}
            untold: "{{ untold | reject('in', there) | list }}"
        - repeat:
            for_each: >-
              {% set news = namespace(found=[]) -%}
              {% set before = trigger.from_state.attributes.findings if trigger.id == 'changed' else [] -%}
              {% for pack in ([trigger.to_state] if trigger.id == 'changed' else expand(there)) -%}
                {% for finding in pack.attributes.get('findings', []) -%}
                  {% set same = before | selectattr('key', 'eq', finding.key) | list -%}
                  {% if 'cause' in finding -%}
                    {% set same = same | selectattr('cause', 'eq', finding.cause) | list -%}
                  {% endif -%}
                  {% set known = same | map(attribute='cells') | sum(start=[]) -%}
                  {% if not same or finding.cells | reject('in', known) | list -%}
                    {% set news.found = news.found
                       + [[pack.entity_id, pack.attributes.messages[loop.index0], finding.key]] -%}
                  {% endif -%}
                {% endfor -%}
              {% endfor -%}
              {{ news.found }}
            sequence:
              - variables:
                  urgent: "{{ repeat.item[2] == 'protection_failed' }}"
                  title: >-
                    {{ 'URGENT: ' if urgent }}{{ device_name(repeat.item[0]) }}:
                    {{ 'a protection has failed' if urgent else 'advice' }}
                  message: "{{ repeat.item[1] }}"
              - sequence: !input notify
