name: Bug report
description: A pack is not found, a value is wrong, or something else does not work.
labels: [bug]
body:
  - type: textarea
    id: problem
    attributes:
      label: What happened, and what did you expect?
    validations:
      required: true
  - type: input
    id: pack
    attributes:
      label: Make and model
      description: Make, model and firmware of the pack, and the adapter or gateway.
    validations:
      required: true
  - type: textarea
    id: display
    attributes:
      label: What does the pack's display show?
      description: >-
        Voltage, current and charge at the time of the file, from the display or the vendor's tool.
        A photo will do. Say so if the pack has neither.
    validations:
      required: true
  - type: textarea
    id: diagnostics
    attributes:
      label: Diagnostics, or the report of the scan
      description: >-
        Settings → Devices & services → RS485 BMS → ⋮ → Download diagnostics, then drag the file
        here. It holds the packs' replies, without serial numbers or keys.
        If set-up itself fails, attach the report that its form links to instead.
    validations:
      required: true
  - type: textarea
    id: log
    attributes:
      label: Log
      description: Lines of Home Assistant's log that name rs485_bms.
      render: text
