/** Everything that the pages do, each at `POST /api/NAME`, and under the rules that hold for a person at a terminal. */

import * as Effect from "effect/Effect"
import * as Result from "effect/Result"
import * as Schema from "effect/Schema"
import { AgentTools } from "../../agents/agent-tools.ts"
import { Agents } from "../../agents/agents.ts"
import { Pages } from "../../agents/pages/pages.ts"
import { Text, verbs } from "../../agents/pages/queries.ts"
import { warn } from "../../graph/warnings.ts"
import { parseJson } from "../../input/json.ts"
import { parseUsd } from "../../input/money.ts"
import { Budgets } from "../../spend/budgets.ts"
import { Tasks } from "../../tasks/tasks.ts"
import { type Answer, BadRequest, endpoint } from "./endpoint.ts"
import type { Answers } from "./reads.ts"

/** The name under which the history records what is done here. */
const visitor = { kind: "person", id: "dashboard" } as const

/** An endpoint whose warnings the pages show. */
const action = <Input, A extends object>(input: Schema.Codec<Input, unknown>, answer: (input: Input) => Answer<A>) =>
  endpoint<Input, A & { readonly warnings?: ReadonlyArray<string> }>(input, answer)

const Change = Schema.Struct({
  verb: Schema.Literals(verbs),
  /** Ids or numbers. */
  targets: Schema.Array(Schema.String).check(Schema.isBetweenLength(1, 1000)),
  reason: Text,
  /** For `move`. */
  status: Text,
  /** For `complete`, as JSON. */
  result: Text,
  /** For `delete`. */
  cascade: Schema.optional(Schema.Boolean),
})

const apply = Effect.fnUntraced(function* (
  target: string,
  { verb, reason, result, status = "", cascade }: typeof Change.Type,
) {
  const [tasks, agents, pages] = [yield* Tasks, yield* Agents, yield* Pages]
  if (verb === "resume" && (yield* pages.isAgentTask(target))) return yield* agents.unblock(visitor, target)
  switch (verb) {
    case "start":
      return yield* agents.start(visitor, target)
    case "complete":
      return yield* pages.complete(visitor, target, result)
    case "release":
      return yield* agents.restart(visitor, target)
    case "move":
      return yield* agents.update(visitor, target, { status, reason })
    case "delete":
      return yield* agents.delete(visitor, target, { cascade, reason })
    default:
      return yield* tasks[verb](target, { by: visitor.id, reason })
  }
})

/** Each target is changed or refused by itself, so one that cannot be changed does not hold up the rest. */
const change = action(
  Change,
  Effect.fnUntraced(function* (input) {
    if (input.result !== undefined) yield* parseJson(input.result, { name: "The result" })
    for (const [key, verb] of [
      ["status", "move"],
      ["result", "complete"],
      ["cascade", "delete"],
    ] as const) {
      if (input[key] && input.verb !== verb) yield* warn(`Ignored "${key}", which only ${verb} takes.`)
    }
    const refused: Array<{ target: string; message: string }> = []
    for (const target of input.targets) {
      const outcome = yield* Effect.result(apply(target, input))
      if (Result.isFailure(outcome)) refused.push({ target, message: outcome.failure.message })
    }
    return { changed: input.targets.length - refused.length, refused }
  }),
)

const Fields = Schema.Struct({
  title: Text,
  description: Schema.optional(Schema.NullOr(Schema.String)),
  phase: Schema.optional(Schema.NullOr(Schema.String)),
  priority: Schema.optional(Schema.Int),
  points: Schema.optional(Schema.NullOr(Schema.Int)),
  tags: Schema.optional(Schema.Array(Schema.String)),
})

/** Edits an agent task, or without `task` adds one. */
const save = action(
  Schema.Struct({ task: Text, fields: Fields }),
  Effect.fnUntraced(function* ({ task, fields }) {
    const agents = yield* Agents
    if (task === undefined) {
      const created = yield* agents.create(visitor, fields)
      return { id: created.task.id, warnings: [...created.warnings.phase, ...created.warnings.tags] }
    }
    const saved = yield* agents.update(visitor, task, { fields })
    return { id: saved.task.id, warnings: [...saved.warnings.phase, ...saved.warnings.tags] }
  }),
)

const note = action(Schema.Struct({ task: Schema.String, content: Schema.NonEmptyString }), ({ task, content }) =>
  Agents.use((agents) => agents.note(visitor, task, content)),
)

/** Sets a budget, or without `usd` removes it. */
const budget = action(
  Schema.Struct({ scope: Schema.String, usd: Text }),
  Effect.fnUntraced(function* (input) {
    const { usd = null, problem } = input.usd === undefined ? {} : parseUsd(input.usd)
    if (problem !== undefined) return yield* new BadRequest({ message: problem })
    const budgets = yield* Budgets
    const { resumed } = yield* usd === null ? budgets.remove(input.scope) : budgets.set(input.scope, usd)
    return { resumed: resumed.length }
  }),
)

/** `value` is JSON. */
const signal = action(
  Schema.Struct({ task: Schema.String, name: Schema.String, value: Text, key: Text }),
  Effect.fnUntraced(function* ({ task, name, value, key }) {
    const parsed = value === undefined ? undefined : yield* parseJson(value, { name: "The value" })
    return yield* (yield* Tasks).signal(task, name, parsed, { key })
  }),
)

/** By name. */
export const actions = {
  ...{ change, save, note, budget, signal },
  disconnect: action(Schema.Struct({ worker: Schema.String }), ({ worker }) =>
    Pages.use((pages) => pages.evict(worker, "disconnected from the dashboard")),
  ),
  evict: action(Schema.Struct({ seconds: Schema.Finite.check(Schema.isGreaterThanOrEqualTo(0)) }), ({ seconds }) =>
    AgentTools.use((tools) => tools.evictSilent(seconds)),
  ),
  unmark: endpoint(Schema.Struct({ path: Schema.String }), ({ path }) =>
    AgentTools.use((tools) => tools.unmarkFiles(visitor, { files: [path] }, "removed from the dashboard")),
  ),
  resumeName: endpoint(Schema.Struct({ name: Schema.String }), ({ name }) =>
    Pages.use((pages) => pages.resumeName(name)),
  ),
  query: endpoint(Schema.Struct({ sql: Schema.String }), ({ sql }) =>
    AgentTools.use((tools) => tools.query(sql, [], 1000)),
  ),
}

/** What each action answers. */
export type Actions = Answers<typeof actions>
