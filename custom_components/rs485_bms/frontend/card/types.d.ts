// As much of Home Assistant's frontend, and of our server's answers, as the card uses.

interface State {
  entity_id: string;
  state: string;
  // biome-ignore lint/suspicious/noExplicitAny: each entity has attributes of its own
  attributes: Record<string, any>;
}

interface Hass {
  connected: boolean;
  language: string;
  locale: { language: string; time_format: string; time_zone?: string };
  config: { components: string[]; time_zone: string; unit_system: { temperature: string } };
  states: Record<string, State | undefined>;
  entities: unknown;
  devices: Record<string, { name?: string; name_by_user?: string } | undefined>;
  formatEntityAttributeValue(state: State, attribute: string): string;
  localize(key: string): string;
  formatEntityState(state: State, value?: string): string;
  callWS<T>(message: Record<string, unknown>): Promise<T>;
  callService(
    domain: string,
    service: string,
    data: object,
    target: object | undefined,
    notify: boolean,
    respond?: boolean,
  ): Promise<{ response?: StoredLog }>;
}

interface Config {
  title?: string;
  device_id?: string;
}

interface Layout {
  device_id: string;
  entities: Record<string, string>;
}

interface BusLayout extends Layout {
  packs: Layout[];
  entry_id?: string;
  // A combined battery has no packs of its own, but the entry ids of its buses.
  buses?: string[];
}

type Child = Node | string | number | boolean | null | undefined | Child[];
type Attributes = Record<string, string | number | boolean | undefined | ((event: Event) => unknown)>;

interface LogRecord {
  time: string;
  time_valid: boolean;
  alarms: string[];
  alarm_keys: string[];
  cell_voltages: (number | null)[];
  voltage?: number;
  current?: number;
  remaining_capacity?: number;
  cell_voltage_min?: number;
  cell_voltage_max?: number;
  cell_temperature_max?: number;
}

interface StoredLog {
  records: LogRecord[];
  complete: boolean;
}

// One of an integration's translated "exceptions".
interface Message {
  domain?: string;
  key?: string;
  placeholders?: Record<string, unknown> | null;
}

interface Setting {
  subject: string;
  stage: string;
  safe: "lower" | "higher" | "neither";
  value: number;
  min: number;
  max: number;
  step: number;
  unit: string;
  enabled: boolean;
  read_only: boolean;
  // Its protocol does not say whether the pack warns or trips there.
  is_vague: boolean;
}

// Any answer about a pack can be an error in words instead.
type Answer<T> = Partial<T> & { error?: string };

interface PackSettings {
  locked: string | null;
  can_back_up: boolean;
  why_none: string | null;
  kind: string;
  map: string;
  settings: Record<string, Setting>;
}

interface Change {
  key: string;
  old: number;
  new: number;
}

interface Checked {
  changes: Change[];
  refusals: Record<string, string>;
  rounded: Record<string, number>;
  unchanged: Record<string, number>;
  left_out: string[];
}

interface Compared {
  // The backup's value and the pack's.
  differences: Record<string, [number | null, number]>;
  left_out: string[];
}

interface Backup {
  created: string;
  kind: "manual" | "before_first_write" | "before_factory_reset" | "before_restore";
  same_pack: boolean;
  settings: Record<string, number>;
}

interface Finding {
  key: string;
  cells: number[];
  value: number | null;
  usual: number | null;
  cause?: string;
}

interface Incident {
  id: string;
  time: string;
  key: string;
  cells: number[];
  message: string;
  story: string;
  limit: number | null;
  unit: string | null;
  repeats: number;
  routine: boolean;
  dismissed: boolean;
}

// It also has the pack's values, under their entity keys.
interface Sample {
  time: string;
  cell_voltages: (number | null)[];
}

interface PackReport {
  name: string;
  created: string;
  notice: string;
  manufacturer: string | null;
  model: string | null;
  serial_number: string | null;
  firmware: string | null;
  chemistry: string | null;
  cell_count: number | null;
  watched: { since: string | null; until: string | null; days: number };
  cycles: number | null;
  soh: number | null;
  design_capacity: number | null;
  full_capacity: number | null;
  energy_charged: number | null;
  energy_discharged: number | null;
  energy_began_earlier: boolean;
  extremes: Record<string, { value: number; time: string; cells: number[] }>;
  trips: { name: string; count: number }[];
  capacity_history: { time: string | null; capacity: number }[];
  resistance_history: { time: string; median: number; by_cell: number[] }[];
  cells: { lowest: number[]; highest: number[]; resistance: number[] };
  worst_cell: { cell: number; reason: string } | null;
  findings: { message: string }[];
  incidents: Incident[];
  not_measured: string[];
}

interface Window {
  customCards?: object[];
}
