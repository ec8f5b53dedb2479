.target: &target
  entity:
    - integration: rs485_bms
  primary_entities_only: false

can_charge:
  target: *target

can_discharge:
  target: *target
