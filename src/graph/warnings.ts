/**
 * Warnings: snap did what it was asked, but probably not what was meant. Any code may raise one with {@link warn}, and
 * the face that was called shows it. One that concerns a task is also kept with the task, by the store.
 */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as References from "effect/References"

interface Listener {
  /** Absent where no reply will carry the warnings. */
  readonly raised?: Set<string>
  readonly show: (text: string) => Effect.Effect<void>
}

const CurrentListener = Context.Reference<Listener>("snap/Warnings", {
  defaultValue: () => ({ show: (text) => Effect.logWarning(text) }),
})

/** Raises a warning, in whole sentences that name the remedy. A repeat, as from a retried transaction, counts once. */
export const warn = (text: string): Effect.Effect<void> =>
  Effect.flatMap(CurrentListener, ({ raised, show }) => {
    if (raised?.has(text)) return Effect.void
    raised?.add(text)
    return show(text)
  })

const loggedOnce = new Set<string>()

/**
 * {@link warn} for how the process is set up. A library's connection is opened again after each idle spell, so its
 * program is told once, and on stderr.
 */
export const warnOfSetUp = (text: string): Effect.Effect<void> =>
  Effect.flatMap(CurrentListener, ({ raised }) => {
    if (raised === undefined && loggedOnce.has(text)) return Effect.void
    loggedOnce.add(text)
    return Effect.provideService(warn(text), References.LogToStderr, true)
  })

/** Gathers the warnings of one command or call for {@link raisedWarnings}, and shows each as it comes. */
export const gatheringWarnings =
  (show: Listener["show"] = () => Effect.void) =>
  <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
    Effect.suspend(() => Effect.provideService(effect, CurrentListener, { raised: new Set<string>(), show }))

/** What has been raised so far under {@link gatheringWarnings}. */
export const raisedWarnings: Effect.Effect<ReadonlyArray<string>> = Effect.map(CurrentListener, ({ raised }) => [
  ...(raised ?? []),
])

/** A reply with the warnings raised so far, after those that it lists already. */
export const withWarnings = <A extends object>(reply: A): Effect.Effect<A> =>
  Effect.map(raisedWarnings, (raised) => {
    if (raised.length === 0 || Array.isArray(reply)) return reply
    const listed: ReadonlyArray<unknown> = "warnings" in reply && Array.isArray(reply.warnings) ? reply.warnings : []
    return { ...reply, warnings: [...new Set([...listed, ...raised])] }
  })
