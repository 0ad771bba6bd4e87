/** From a workflow file and its `--param` flags to a plan. */
import * as Flag from "effect/cli/Flag"
import * as Effect from "effect/Effect"
import { registry } from "../define/registry.ts"
import { catalogOf, loadTaskFile, TaskFileError } from "../tasks/files/catalog.ts"
import { isWorkflow, planWorkflow } from "../tasks/plan.ts"

/** Sorted, so that the order of the flags does not make it another run. The last value of a key counts. */
export const paramFlag = Flag.String("param").pipe(
  Flag.withAlias("p"),
  Flag.withMetavar("KEY=VALUE"),
  Flag.withDescription("A parameter for the workflow; may be repeated"),
  Flag.filter(
    (text) => text.indexOf("=") > 0,
    () => "KEY=VALUE",
  ),
  Flag.atLeast(0),
  Flag.map((pairs): Record<string, string> => {
    const given = new Map(pairs.map((pair) => [pair.slice(0, pair.indexOf("=")), pair.slice(pair.indexOf("=") + 1)]))
    return Object.fromEntries([...given].sort())
  }),
)

/** What a user's file prints in this process must not end up among a command's data. */
export const printingToStderr = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.suspend(() => {
    const { log, info, debug } = console
    Object.assign(console, { log: console.error, info: console.error, debug: console.error })
    return Effect.ensuring(
      effect,
      Effect.sync(() => Object.assign(console, { log, info, debug })),
    )
  })

/** Loads a file, builds its default export's graph, and checks the tasks. It does not touch the database. */
export const planFile = Effect.fnUntraced(function* (given: string, params: Record<string, string>) {
  const { path: file, exports, tasks } = yield* loadTaskFile(given)
  if (!isWorkflow(exports.default)) {
    const found = "default" in exports ? "has a default export that is not a workflow" : "has no default export"
    return yield* new TaskFileError({
      file,
      message: `${file} ${found}. End it with: export default workflow((flow) => …)`,
    })
  }
  const definedOnLoad = registry.tasks.length
  const plan = yield* planWorkflow(exports.default, params)
  const late = registry.tasks.slice(definedOnLoad).find((task) => plan.tasks.has(task))
  if (late !== undefined) {
    const message = `The task "${late.options.name}" is defined while the workflow's function runs, where a task's process cannot find it. Define or import it at the top level of ${file}.`
    return yield* new TaskFileError({ file, message })
  }
  const catalog = yield* catalogOf([{ path: file, tasks: new Set([...tasks, ...plan.tasks]) }])
  return { file, plan, catalog }
}, printingToStderr)
