name: Bug report
description: A pack is not found, a value is wrong, or something else does not work.
labels: [bug]
body:
  - type: textarea
    id: problem
    attributes:
      label: What happened, and what did you expect?
      description: If a value is wrong, say what the pack's display or its vendor's tool shows.
    validations:
      required: true
  - type: input
    id: pack
    attributes:
      label: Pack and connection
      description: Make, model and firmware of the pack, and the adapter or gateway.
    validations:
      required: true
  - type: textarea
    id: diagnostics
    attributes:
      label: Diagnostics file
      description: >-
        Settings → Devices & services → RS485 BMS → ⋮ → Download diagnostics, then drag the file
        here. It holds the registers and the last frames, without serial numbers or keys.
        If set-up itself fails, give its message and the versions of Home Assistant and the
        integration instead.
    validations:
      required: true
  - type: textarea
    id: log
    attributes:
      label: Log
      description: Lines of Home Assistant's log that name rs485_bms.
      render: text
