.target: &target
  entity:
    - integration: rs485_bms
  primary_entities_only: false

.duration: &duration
  selector:
    duration:

.severities: &severities
  default: [protection, fault]
  selector:
    select:
      multiple: true
      translation_key: severities
      options: [warning, protection, fault]

alarm_raised:
  target: *target
  fields:
    severities: *severities
    include_active:
      default: false
      selector:
        boolean:

alarm_cleared:
  target: *target
  fields:
    severities: *severities

advice_found:
  target: *target

incident_recorded:
  target: *target

pack_lost:
  target: *target
  fields:
    missing_for: *duration

pack_returned:
  target: *target
  fields:
    missing_for: *duration

cell_voltage_above:
  target: *target
  fields:
    voltage:
      required: true
      default: 3.6
      selector:
        number: { min: 1, max: 5, step: 0.001, unit_of_measurement: V, mode: box }
    for: *duration

cell_voltage_below:
  target: *target
  fields:
    voltage:
      required: true
      default: 2.9
      selector:
        number: { min: 1, max: 5, step: 0.001, unit_of_measurement: V, mode: box }
    for: *duration

cell_difference_above:
  target: *target
  fields:
    voltage:
      required: true
      default: 0.1
      selector:
        number: { min: 0.001, max: 5, step: 0.001, unit_of_measurement: V, mode: box }
    for: *duration

charge_low:
  target: *target
  fields:
    percent:
      required: true
      default: 20
      selector:
        number: { min: 0, max: 100, unit_of_measurement: "%" }
    for: *duration
