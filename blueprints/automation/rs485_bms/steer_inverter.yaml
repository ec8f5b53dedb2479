blueprint:
  name: Pass a battery's limit to an inverter
  description: >-
    Copies a recommended current or voltage to a number entity of your inverter. Make one
    automation for each limit. It writes only when the value differs, since inverters keep it in
    flash memory.


    **When the battery can't be read**, the inverter's value is lowered to the fallback. It is
    never raised until the battery can be read again.
  domain: automation
  input:
    limit:
      name: Limit
      description: >-
        The "Recommended charge current", "Recommended discharge current" or "Recommended charge
        voltage" of the battery that feeds this inverter.
      selector:
        entity:
          filter:
            - integration: rs485_bms
              domain: sensor
              device_class: [current, voltage]
    number:
      name: The inverter's setting
      description: It has to be in amperes or volts, as the limit is.
      selector:
        entity:
          filter:
            - domain: [number, input_number]
    fallback:
      name: Fallback
      description: >-
        The most to allow while the battery can't be read, in A or V. For charging, 0 A is safest.
        For discharging, choose what keeps your home running: 0 A blacks an off-grid home out. For
        the voltage, choose your float voltage. Switch a Daly's sleep off, since only a current
        wakes it.
      selector:
        number: { min: 0, max: 1000, step: 0.1, mode: box }
    minimum:
      name: Minimum
      description: >-
        Never write less than this. For charging, choose 0. For discharging off-grid, choose what
        keeps Home Assistant running, or it could never raise the limit again. The packs' own
        protection then has the last word.
      selector:
        number: { min: 0, max: 1000, step: 0.1, mode: box }
    unreadable_for:
      name: Battery unreadable for
      description: How long the limit may be unavailable before the fallback applies.
      default: 2
      selector:
        number: { min: 1, max: 60, unit_of_measurement: min, mode: box }

mode: queued

triggers:
  - trigger: state
    entity_id: !input limit
    to: ~
  - trigger: state
    entity_id: !input number
    from: [unavailable, unknown]
  - trigger: homeassistant
    event: start
  - trigger: event
    event_type: automation_reloaded
  - trigger: time_pattern
    id: minute
    minutes: "*"

variables:
  limit: !input limit
  number: !input number
  fallback: !input fallback
  minimum: !input minimum
  unreadable_for: !input unreadable_for

conditions:
  # A write that the inverter has lost or refused is tried again, but only hourly.
  - condition: template
    value_template: >-
      {% set unread = (now() - as_datetime((states[limit] or this).last_changed)).total_seconds() / 60 -%}
      {{ trigger.id != 'minute' or now().minute == 0
         or (not has_value(limit) and 0 <= unread - unreadable_for < 1) }}

actions:
  - variables:
      unit: "{{ state_attr(limit, 'unit_of_measurement') or '' }}"
      its_unit: "{{ state_attr(number, 'unit_of_measurement') or '' }}"
  - if: "{{ its_unit not in ('', 'A', 'V') or (its_unit != '' and unit != '' and its_unit != unit[-1]) }}"
    then:
      - action: persistent_notification.create
        data:
          notification_id: "{{ this.entity_id }}"
          title: The battery's limit is not passed on
          message: "{{ number }} is in {{ its_unit }}, but {{ limit }} is in {{ unit }}."
      - stop: The units differ
        error: true
  - variables:
      value: >-
        {% set present = states(number) | float(none) -%}
        {% set wanted = states(limit) | float(none) -%}
        {% set only_lower = wanted is none or trigger.id == 'minute' -%}
        {% if wanted is not none -%}
          {% set wanted = wanted * {'μ': 1e-6, 'm': 1e-3, 'k': 1e3, 'M': 1e6}.get(unit[:-1], 1) -%}
        {% elif now() - as_datetime((states[limit] or this).last_changed) >= timedelta(minutes=unreadable_for) -%}
          {% set wanted = fallback -%}
        {% endif -%}
        {% if present is none or wanted is none -%} {{ none }}
        {%- else -%}
          {% set least, most = state_attr(number, 'min') | float(0), state_attr(number, 'max') | float(1e6) -%}
          {% set step = state_attr(number, 'step') | float(0.1) -%}
          {% set steps = (([[wanted, minimum, least] | max, most] | min - least) / step + 1e-6) | int -%}
          {% set value = (least + steps * step) | round(3) -%}
          {{ none if (value - present) | abs < step / 2 or (only_lower and value > present) else value }}
        {%- endif %}
  - condition: template
    value_template: "{{ value is number }}"
  - action: "{{ number.split('.')[0] }}.set_value"
    target:
      entity_id: !input number
    data:
      value: "{{ value }}"
