/** Everything that the pages do, each at `POST /api/NAME`, and under the rules that hold for a person at a terminal. */
import * as Effect from "effect/Effect"
import * as Result from "effect/Result"
import * as Schema from "effect/Schema"
import { getAgentTask, type NamedActor, person } from "../../agents/actor.ts"
import { addNote, completeByHand, restartByHand, startByHand, unblockByHand } from "../../agents/by-hand.ts"
import { disconnect, evictSilent } from "../../agents/connect.ts"
import { createTask } from "../../agents/create.ts"
import { unmarkFiles } from "../../agents/marks.ts"
import { query } from "../../agents/query.ts"
import { deleteTask } from "../../agents/remove.ts"
import { updateTask } from "../../agents/update.ts"
import { gatheringWarnings, withWarnings } from "../../graph/warnings.ts"
import { parseJson } from "../../input/json.ts"
import { parseUsd } from "../../input/money.ts"
import { scopeOf } from "../../spend/budget-scope.ts"
import { setBudget } from "../../spend/budgets.ts"
import { write } from "../../store/connection/transaction.ts"
import { resumeName } from "../../store/tasks/control.ts"
import { findTask } from "../../store/tasks/rows.ts"
import { changeTasks } from "../../tasks/change-tasks.ts"
import { type Answer, BadRequest, endpoint, Text } from "./endpoint.ts"
import type { Answers } from "./reads.ts"

/** The name under which the history records what is done here. */
const visitor = "dashboard"
const asVisitor = person(visitor)

/** An endpoint whose reply lists the warnings that it raised. */
const action = <Input, A extends object>(input: Schema.Codec<Input, unknown>, answer: (input: Input) => Answer<A>) =>
  endpoint(
    input,
    (given): Answer<A & { readonly warnings?: ReadonlyArray<string> }> =>
      answer(given).pipe(Effect.flatMap(withWarnings), gatheringWarnings()),
  )

const verbs = ["retry", "cancel", "pause", "resume", "start", "complete", "release", "move", "delete"] as const
/** What can be done to tasks. The first four also take runs. */
export type Verb = (typeof verbs)[number]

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

const apply = (by: NamedActor, target: string, change: typeof Change.Type): Answer<unknown> => {
  const { reason, result } = change
  const control = (verb: Parameters<typeof changeTasks>[0]) => changeTasks(verb)(target, { by: by.id, reason })
  switch (change.verb) {
    case "retry":
    case "cancel":
    case "pause":
      return control(change.verb)
    case "resume":
      return Effect.flatMap(
        findTask(target),
        (task): Answer<unknown> => (task?.name === null ? unblockByHand(by, target) : control("resume")),
      )
    case "start":
      return startByHand(by, target)
    case "complete":
      return completeByHand(by, target, { result })
    case "release":
      return restartByHand(by, target)
    case "move":
      return updateTask(by, target, { status: change.status ?? "", reason })
    case "delete":
      return deleteTask(by, target, { cascade: change.cascade, reason })
  }
}

/** Each target is changed or refused by itself, so one that cannot be changed does not hold up the rest. */
const change = action(
  Change,
  Effect.fnUntraced(function* (input) {
    if (input.result !== undefined) yield* parseJson(input.result, { name: "The result" })
    const by = yield* asVisitor
    const refused: Array<{ target: string; message: string }> = []
    for (const target of input.targets) {
      const outcome = yield* Effect.result(apply(by, target, input))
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
    const by = yield* asVisitor
    if (task === undefined) {
      const created = yield* createTask(by, fields)
      return { id: created.task.id, warnings: [...created.phaseWarnings, ...created.tagWarnings] }
    }
    const saved = yield* updateTask(by, task, { fields })
    return { id: saved.task.id, warnings: [...saved.warnings.phase, ...saved.warnings.tags] }
  }),
)

const note = action(
  Schema.Struct({ task: Schema.String, content: Schema.NonEmptyString }),
  Effect.fnUntraced(
    function* ({ task, content }) {
      const { sequence } = yield* addNote(yield* asVisitor, yield* getAgentTask(task), content)
      return { sequence }
    },
    (adding) => write(adding),
  ),
)

/** Sets a budget, or without `usd` removes it. */
const budget = action(
  Schema.Struct({ scope: Schema.String, usd: Text }),
  Effect.fnUntraced(function* (input) {
    const { usd = null, problem } = input.usd === undefined ? {} : parseUsd(input.usd)
    if (problem !== undefined) return yield* new BadRequest({ message: problem })
    return { resumed: (yield* setBudget(yield* scopeOf(input.scope), usd)).length }
  }),
)

/** By name. */
export const actions = {
  ...{ change, save, note, budget },
  disconnect: action(Schema.Struct({ worker: Schema.String }), ({ worker }) =>
    disconnect(worker, { evictedFor: "disconnected from the dashboard" }),
  ),
  evict: action(Schema.Struct({ seconds: Schema.Finite.check(Schema.isGreaterThanOrEqualTo(0)) }), ({ seconds }) =>
    evictSilent(seconds),
  ),
  unmark: endpoint(Schema.Struct({ path: Schema.String }), ({ path }) =>
    Effect.flatMap(asVisitor, (by) => unmarkFiles(by, { files: [path] }, "removed from the dashboard")),
  ),
  resumeName: endpoint(Schema.Struct({ name: Schema.String }), ({ name }) => resumeName(name)),
  query: endpoint(Schema.Struct({ sql: Schema.String }), ({ sql }) => query(sql, [], 1000)),
}

/** What each action answers. */
export type Actions = Answers<typeof actions>
