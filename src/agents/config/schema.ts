/** What the YAML files may say. Every key is optional, and one that is not listed is ignored with a warning. */
import * as Schema from "effect/Schema"
import { categories } from "../../graph/status.ts"

// Not destructured: that would keep all of Schema in the bundles, and slow their start.
const Switch = Schema.Boolean
const Text = Schema.String
const Literals = Schema.Literals
const opt = Schema.optionalKey
const Struct = Schema.Struct
const Names = Schema.Array(Text)
const Count = Schema.Int.check(Schema.isGreaterThanOrEqualTo(0))
const Positive = Schema.Finite.check(Schema.isBetween({ minimum: 0.001, maximum: 1e9 }))
const Words = Schema.Int.check(Schema.isBetween({ minimum: 1, maximum: 6 }))
const byName = <S extends Schema.Top>(value: S) => opt(Schema.Record(Text, value))

const Strictness = Literals(["allow", "warn", "reject"])
/** What happens when a rule is not met: nothing, a warning or a refusal. */
export type Strictness = typeof Strictness.Type

const Prompts = Struct({ enter: opt(Text), exit: opt(Text) })
/** What an agent is told on entering and on leaving something. */
export type Prompts = typeof Prompts.Type

const StateFile = Struct({
  exits: opt(Names),
  timed: opt(Switch),
  category: opt(Literals(categories)),
  prompts: opt(Prompts),
})

const Gate = Struct({
  type: Text,
  enforcement: opt(Strictness),
  description: opt(Text),
  /** The name of the code task whose success alone meets the gate. */
  task: opt(Text),
  input: opt(Schema.Unknown),
})
/** Something that a task must have before it moves on. */
export type Gate = typeof Gate.Type

const Role = Struct({
  description: opt(Text),
  tags: opt(Names),
  max_claims: opt(Count),
  can_assign: opt(Switch),
  can_create_subtasks: opt(Switch),
})
/** What a playbook says of workers with certain tags. */
export type Role = typeof Role.Type

/** `workflows.yaml`, `workflow-NAME.yaml` and `overlay-NAME.yaml`. */
export const PlaybookFile = Struct({
  /** A label only: a playbook is known by the name of its file. */
  name: opt(Schema.Unknown),
  description: opt(Text),
  settings: opt(
    Struct({
      initial_state: opt(Text),
      disconnect_state: opt(Text),
      blocking_states: opt(Names),
      unknown_phase: opt(Strictness),
    }),
  ),
  states: byName(StateFile),
  phases: byName(Struct({ prompts: opt(Prompts) })),
  combos: byName(Prompts),
  gates: byName(Schema.Array(Gate)),
  roles: byName(Role),
  role_prompts: byName(Schema.Record(Text, Text)),
})
export type PlaybookFile = typeof PlaybookFile.Type

const IdCase = Literals([
  "kebab-case",
  "snake-case",
  "camel-case",
  "pascal-case",
  "lowercase",
  "uppercase",
  "title-case",
])
/** How the words of a generated id are joined. */
export type IdCase = typeof IdCase.Type

/** `config.yaml`. */
export const ConfigFile = Struct({
  server: opt(
    Struct({
      db_path: opt(Text),
      media_dir: opt(Text),
      skills_dir: opt(Text),
      log_dir: opt(Text),
      default_format: opt(Literals(["json", "markdown", "md"])),
      default_workflow: opt(Text),
      default_page_size: opt(Schema.Int.check(Schema.isBetween({ minimum: 1, maximum: 1000 }))),
      claim_limit: opt(Count),
      stale_timeout_seconds: opt(Positive),
      ui: opt(
        Struct({
          mode: opt(Literals(["none", "web"])),
          port: opt(Schema.Int.check(Schema.isBetween({ minimum: 0, maximum: 65535 }))),
          retry_initial_ms: opt(Count),
          retry_jitter_ms: opt(Count),
          retry_max_ms: opt(Count),
          retry_multiplier: opt(Positive),
        }),
      ),
    }),
  ),
  dependencies: opt(
    Struct({
      definitions: byName(
        Struct({
          display: opt(Literals(["horizontal", "vertical"])),
          blocks: opt(Literals(["none", "start", "completion"])),
        }),
      ),
    }),
  ),
  attachments: opt(
    Struct({
      unknown_key: opt(Strictness),
      definitions: byName(Struct({ mime: opt(Text), mode: opt(Literals(["append", "replace"])) })),
    }),
  ),
  tags: opt(
    Struct({
      unknown_tag: opt(Strictness),
      definitions: byName(Struct({ category: opt(Text), description: opt(Text) })),
    }),
  ),
  auto_advance: opt(Struct({ enabled: opt(Switch), target_state: opt(Text) })),
  feedback: opt(Struct({ enabled: opt(Switch) })),
  ids: opt(
    Struct({ task_id_words: opt(Words), agent_id_words: opt(Words), id_case: opt(IdCase), agent_id_case: opt(IdCase) }),
  ),
  states: opt(
    Struct({
      initial: opt(Text),
      disconnect_state: opt(Text),
      blocking_states: opt(Names),
      definitions: byName(StateFile),
    }),
  ),
  phases: opt(Struct({ unknown_phase: opt(Strictness), definitions: opt(Names) })),
  paths: opt(
    Struct({
      root: opt(Text),
      style: opt(Literals(["relative", "project_prefixed"])),
      map_windows_drives: opt(Switch),
      mappings: byName(Text),
    }),
  ),
})
export type ConfigFile = typeof ConfigFile.Type

/** `prompts.yaml`. */
export const PromptsFile = Struct({ instructions: opt(Text), tools: byName(Struct({ description: opt(Text) })) })
export type PromptsFile = typeof PromptsFile.Type
