/** Environment variables, as `Config` reads them. Loading it costs 3 ms, so what `snap task` loads does without. */
import * as Config from "effect/Config"
import * as ConfigProvider from "effect/ConfigProvider"
import * as Effect from "effect/Effect"

/** Effect's default provider keeps a copy from its first use, and would miss what a shim or a program sets later. */
const current = ConfigProvider.make((path) =>
  Effect.sync(() => {
    const value = process.env[path.join("_")]
    return value ? ConfigProvider.makeValue(value) : undefined
  }),
)

/** A variable as it is now. An empty one counts as not set. */
export const variable = (name: string): Effect.Effect<string | undefined> =>
  Effect.orDie(Config.withDefault(Config.String(name), undefined).parse(current))
