/** Shows a test's clock to its handlers, since they work out their deadlines with `Date`. */
import * as Effect from "effect/Effect"
import type { Scope } from "effect/Scope"
import { registry } from "../define/registry.ts"
import type { TaskContext } from "../define/types.ts"

/** The clock of each attempt that runs in a test. */
export const clocks = new WeakMap<TaskContext, { readonly time: number }>()

const setTime = (): number | undefined => {
  const attempt = registry.currentAttempt()
  return attempt && clocks.get(attempt.context)?.time
}

/** Gives what undoes it. */
const replaceDate = (): (() => void) => {
  const real = globalThis.Date
  const now = (): number => setTime() ?? real.now()
  const replacement = new Proxy(real, {
    get: (target, name) => (name === "now" ? now : Reflect.get(target, name)),
    construct: (target, given, made) => Reflect.construct(target, given.length > 0 ? given : [now()], made),
    apply: () => new real(now()).toString(),
  })
  const install = (date: DateConstructor): void => {
    globalThis.Date = date
    // Some libraries tell a Date by `constructor === Date`.
    real.prototype.constructor = date
  }
  install(replacement)
  return () => install(real)
}

let users = 0
let restore: (() => void) | undefined

/** While the scope is open, `Date` gives an attempt in `clocks` its own time, and all other code the real one. */
export const dateFollowsClocks: Effect.Effect<void, never, Scope> = Effect.acquireRelease(
  Effect.sync(() => {
    if (users++ === 0) restore = replaceDate()
  }),
  () => Effect.sync(() => (--users === 0 ? restore?.() : undefined)),
)
