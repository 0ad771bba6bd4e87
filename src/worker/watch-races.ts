/**
 * Lets `Promise.race` and `Promise.any` give up the waits that lose. Nothing else can tell that a handler has gone on
 * without a wait, and it would be suspended for it. Outside a task both work as they always do.
 */
import { type Race, registry } from "../define/registry.ts"
import { isTracked } from "./pending-calls.ts"
import { entryFor } from "./wait-promise.ts"

const watched = Symbol.for("snap.watchedRace")

const isIterable = (value: unknown): value is Iterable<unknown> => Symbol.iterator in Object(value)

export const watchRaces = (): void => {
  for (const method of ["race", "any"] as const) {
    const original: (this: unknown, values: Iterable<unknown>) => Promise<unknown> = Promise[method]
    if (watched in original) continue
    function watching(this: unknown, values: Iterable<unknown>): Promise<unknown> {
      const attempt = registry.currentAttempt()
      if (attempt === undefined || !isIterable(values)) return original.call(this, values)
      const race: Race = { isOver: false }
      const members = Array.from(values, (value) => ({ value, entry: entryFor(value, race) }))
      const hidesWaits = members.some(({ value, entry }) => entry === undefined && !isTracked(value))
      const forget = hidesWaits ? attempt.noteRace(race) : undefined
      const winner = original.call(
        this,
        members.map(({ value, entry }) => entry?.outcome ?? value),
      )
      if (forget === undefined && members.every(({ entry }) => entry === undefined)) return winner
      return winner.finally(() => {
        race.isOver = true
        forget?.()
        for (const { entry } of members) entry?.leave()
      })
    }
    Reflect.set(Promise, method, Object.assign(watching, { [watched]: true }))
  }
}
