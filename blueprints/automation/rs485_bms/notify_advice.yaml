blueprint:
  name: Battery advice
  description: Notifies you when a cell, a joint, a pack's share of the current or its gauge is going bad.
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
  # An entity that comes back shows its findings again, which is no news.
  - trigger: state
    id: changed
    entity_id: !input packs
    attribute: findings
  # A dead cell is found within seconds, perhaps before any automation listens.
  - trigger: homeassistant
    id: start
    event: start

variables:
  packs: !input packs

conditions:
  - condition: template
    value_template: >-
      {{ trigger.id == 'start' or (trigger.from_state is not none and trigger.to_state is not none
         and 'findings' in trigger.from_state.attributes) }}

actions:
  - repeat:
      for_each: >-
        {% set news = namespace(found=[]) -%}
        {% set before = trigger.from_state.attributes.findings if trigger.id == 'changed' else [] -%}
        {% for pack in ([trigger.to_state] if trigger.id == 'changed' else expand(packs)) -%}
          {% for finding in pack.attributes.get('findings', []) -%}
            {% set same = before | selectattr('key', 'eq', finding.key) | list -%}
            {% set known = same | map(attribute='cells') | sum(start=[]) -%}
            {% if (trigger.id == 'changed' or finding.key == 'cell_dead')
                  and (not same or finding.cells | reject('in', known) | list) -%}
              {% set news.found = news.found + [[pack.entity_id, pack.attributes.messages[loop.index0]]] -%}
            {% endif -%}
          {% endfor -%}
        {% endfor -%}
        {{ news.found }}
      sequence:
        - variables:
            title: "{{ device_name(repeat.item[0]) }}: advice"
            message: "{{ repeat.item[1] }}"
        - sequence: !input notify
