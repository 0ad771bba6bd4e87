/** Making a service out of functions that work on the database. */
import * as Effect from "effect/Effect"
import { Database } from "../store/connection/database.ts"

type Work = Effect.Effect<unknown, unknown, unknown>
type Operations = Readonly<Record<string, Work | ((...args: never) => Work)>>
type Provided<T> =
  T extends Effect.Effect<infer A, infer E, infer R> ? Effect.Effect<A, E, Exclude<R, Database>> : never

/** The same operations, which no longer ask for the database. */
export type OnDatabase<Given> = {
  readonly [Name in keyof Given]: Given[Name] extends (...args: infer Args) => infer Result
    ? (...args: Args) => Provided<Result>
    : Provided<Given[Name]>
}

/** Ties operations to the database that is open now. All else, such as a transaction or a span, is the caller's. */
export const onDatabase = <Given extends Operations>(
  operations: Given,
): Effect.Effect<OnDatabase<Given>, never, Database> =>
  Effect.map(Database, (database) => {
    const provide = Effect.provideService(Database, database)
    const entries = Object.entries(operations).map(([name, operation]) => [
      name,
      Effect.isEffect(operation) ? provide(operation) : (...args: never) => provide(operation(...args)),
    ])
    return Object.fromEntries(entries)
  })

/** An operation whose code is loaded at its first call, so that a command starts with only what it uses. */
export const lazily =
  <Args extends ReadonlyArray<unknown>, A, E, R>(load: () => Promise<(...args: Args) => Effect.Effect<A, E, R>>) =>
  (...args: Args): Effect.Effect<A, E, R> =>
    Effect.flatMap(Effect.promise(load), (operation) => operation(...args))
