// A bus or a pack as the card reads it: entities by key, in the user's units and format.

const NO_VALUE = "—";
const FACTORS = { μV: 1e-6, mV: 1e-3, kV: 1e3, ms: 1 / 60_000, s: 1 / 60, h: 60, d: 1440 };

const isUsable = (state) => Boolean(state) && !["unavailable", "unknown"].includes(state.state);

// Formats a number that belongs to no entity, as Home Assistant would if it did.
export function formatNumber(hass, value, digits, unit) {
  if (value === undefined || value === null) return NO_VALUE;
  const attributes = { state_class: "measurement", unit_of_measurement: unit };
  return hass.formatEntityState({ entity_id: "sensor._", state: value.toFixed(digits), attributes });
}

export class Device {
  // Each entity that is read is added to `watched`, and only those redraw the card.
  constructor(hass, layout, watched) {
    this.hass = hass;
    this.id = layout.device_id;
    this.entities = layout.entities;
    this.watched = watched;
  }

  get name() {
    const device = this.hass.devices[this.id];
    return device?.name_by_user || device?.name || "";
  }

  state(key) {
    const entityId = this.entities[key];
    if (!entityId) return undefined;
    this.watched.add(entityId);
    return this.hass.states[entityId];
  }

  has(key) {
    return isUsable(this.state(key));
  }

  isOn(key) {
    return this.state(key)?.state === "on";
  }

  number(key) {
    return this.has(key) ? Number(this.state(key).state) : undefined;
  }

  // In volts or minutes, whichever unit the user has chosen for the entity.
  native(key) {
    if (!this.has(key)) return undefined;
    return this.number(key) * (FACTORS[this.state(key).attributes.unit_of_measurement] ?? 1);
  }

  duration(key) {
    const total = Math.round(this.native(key));
    const [days, hours, minutes] = [Math.floor(total / 1440), Math.floor(total / 60) % 24, total % 60];
    if (days) return `${days} d ${hours} h`;
    if (hours) return minutes ? `${hours} h ${minutes} min` : `${hours} h`;
    return `${minutes} min`;
  }

  text(key, value) {
    return this.has(key) ? this.hass.formatEntityState(this.state(key), value) : NO_VALUE;
  }

  list(key, attribute) {
    return (this.has(key) && this.state(key).attributes[attribute]) || [];
  }

  // The keys `family_1`, `family_2` and so on, with their numbers.
  series(family) {
    return Object.keys(this.entities)
      .filter((key) => key.startsWith(`${family}_`))
      .map((key) => ({ key, number: Number(key.slice(family.length + 1)) }))
      .filter(({ number }) => number > 0)
      .sort((a, b) => a.number - b.number);
  }

  flagName(key) {
    return this.hass.localize(`component.rs485_bms.entity.binary_sensor.${key}.name`) || key;
  }
}
