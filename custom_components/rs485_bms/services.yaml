get_log:
  fields:
    device_id: &pack
      required: true
      selector:
        device:
          integration: rs485_bms
          entity:
            - domain: event

get_incidents:
  fields:
    device_id:
      required: true
      selector:
        device:
          integration: rs485_bms

get_report:
  fields:
    device_id: *pack

backup_settings:
  fields:
    device_id: *pack

list_backups:
  fields:
    device_id: *pack

restore_settings:
  fields:
    device_id: *pack
    settings:
      example: '{"cell_overvoltage_alarm": 3.55, "cell_overvoltage_protection": 3.65}'
      selector:
        object:
    backup:
      selector:
        select:
          translation_key: backup
          options:
            - manual
            - before_first_write
            - before_factory_reset
            - before_restore
    created:
      example: "2026-05-04T18:30:00+02:00"
      selector:
        text:
    dry_run:
      default: false
      selector:
        boolean:

set_address:
  fields:
    device_id: *pack
    address:
      required: true
      example: 48
      selector:
        number:
          min: 3
          max: 247
          mode: box

set_identity:
  fields:
    device_id: *pack
    bms_serial:
      selector:
        text:
    pack_serial:
      selector:
        text:
    unique_id:
      example: "0x0000002A"
      selector:
        text:

send_command:
  fields:
    device_id: *pack
    command:
      required: true
      selector:
        select:
          translation_key: command
          options:
            - lock
            - unlock
            - test_begin
            - test_end
            - acp_broadcast
            - acp_configure
            - acp_shake
    value:
      selector:
        number:
          min: 1
          max: 254
          mode: box

read_registers:
  fields:
    device_id: *pack
    start:
      required: true
      example: 0
      selector:
        number:
          min: 0
          max: 65535
          mode: box
    count:
      required: true
      example: 8
      selector:
        number:
          min: 1
          max: 125
          mode: box
