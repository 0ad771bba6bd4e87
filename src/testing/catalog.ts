/** The tasks of a test: all inline, with no schedule, and some stubbed. */
import * as Effect from "effect/Effect"
import type { Registered } from "../define/registry.ts"
import type { TaskContext, TaskSource } from "../define/types.ts"
import { type Catalog, loadCatalog } from "../tasks/files/catalog.ts"
import type { Handler } from "../tasks/files/handler.ts"
import type { Stub } from "./stubs.ts"

/** The usual ten seconds would outlast most test runners' time-outs. */
const linger = 1000

type OnStart = (name: string, input: unknown, context: TaskContext) => void

const forTest = (real: Handler, stub: Stub | undefined, onStart: OnStart): Handler => {
  const { options, origin } = real.task
  const { layer: _, ...withoutLayer } = options
  const task: Registered = {
    options: stub === undefined ? options : withoutLayer,
    handler: (input, context) => {
      onStart(real.name, input, context)
      return Reflect.apply((stub ?? real.task).handler, undefined, [input, context])
    },
    origin,
    linger,
  }
  return { ...real, task, isolation: "inline", memoryLimit: undefined, schedule: undefined }
}

/** Of several stubs for one task the last holds, so that a test can override those that a file shares. */
export const testCatalog = Effect.fnUntraced(function* (
  tasks: ReadonlyArray<TaskSource<unknown>>,
  stubs: ReadonlyArray<Stub>,
  onStart: OnStart,
) {
  const real = yield* loadCatalog([...tasks, ...stubs.map(({ definition }) => definition)])
  const stubOf = (name: string) => stubs.findLast(({ definition }) => definition.name === name)
  const catalog: Catalog = new Map([...real].map(([name, each]) => [name, forTest(each, stubOf(name), onStart)]))
  return catalog
})
