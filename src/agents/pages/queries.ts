/** What each of the dashboard's pages may be asked for, as the parameters of an address. */
import * as Schema from "effect/Schema"
import { categories } from "../../graph/status.ts"

/** Text that may be left out. */
export const Text = Schema.optional(Schema.String)

/** A whole number from 1 in an address, which may be left out. */
const Count = Schema.optional(
  Schema.FiniteFromString.check(Schema.isInt(), Schema.isBetween({ minimum: 1, maximum: 1e14 })),
)

const Filters = Schema.Struct({
  q: Text,
  category: Schema.optional(Schema.Literals(categories)),
  status: Text,
  kind: Schema.optional(Schema.Literals(["code", "agent"])),
  phase: Text,
  tags: Text,
  parent: Text,
  owner: Text,
  run: Text,
  name: Text,
})

/** The first moment that counts, in epoch milliseconds. */
const Period = Schema.Struct({ since: Count })

export const queries = {
  health: Schema.Struct({}),
  tables: Schema.Struct({}),
  tasks: Schema.Struct({
    ...Filters.fields,
    page: Count,
    sort: Schema.optional(Schema.Literals(["number", "name", "status", "priority", "updated"])),
    order: Schema.optional(Schema.Literals(["asc", "desc"])),
  }),
  board: Filters,
  activity: Schema.Struct({ q: Text, status: Text, worker: Text, run: Text, before: Count }),
  task: Schema.Struct({ task: Schema.String }),
  output: Schema.Struct({ task: Schema.String, attempt: Count }),
  attachment: Schema.Struct({ task: Schema.String, type: Schema.String, sequence: Schema.FiniteFromString }),
  runs: Schema.Struct({ q: Text, page: Count }),
  run: Schema.Struct({ run: Schema.String }),
  runValues: Schema.Struct({ run: Schema.String }),
  timeline: Schema.Struct({ run: Schema.String, only: Schema.optional(Schema.Literal("critical")), page: Count }),
  graph: Schema.Struct({
    run: Text,
    focus: Text,
    depth: Count,
    type: Text,
    side: Schema.optional(Schema.Literals(["upstream", "downstream"])),
    /** The name of the fold to open. */
    open: Text,
  }),
  overview: Schema.Struct({}),
  spend: Period,
  spenders: Schema.Struct({ ...Period.fields, by: Schema.Literals(["model", "name", "agent", "run"]), page: Count }),
  budgets: Schema.Struct({ page: Count }),
  estimates: Schema.Struct({ page: Count }),
  metrics: Period,
  workers: Schema.Struct({ agents: Count, engines: Count }),
  marks: Schema.Struct({ q: Text, page: Count }),
}

/** A page's parameters, decoded. */
export type Query<Name extends keyof typeof queries> = (typeof queries)[Name]["Type"]

export const verbs = ["retry", "cancel", "pause", "resume", "start", "complete", "release", "move", "delete"] as const
/** What can be done to tasks. The first four also take runs. */
export type Verb = (typeof verbs)[number]
