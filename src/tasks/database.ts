/** How a face opens the database that the services need, and what opening or using it may fail with. */
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { databaseOptions } from "../define/database-options.ts"
import { unknownOption } from "../define/unknown-options.ts"
import { warn } from "../graph/warnings.ts"
import type { Database } from "../store/connection/database.ts"
import type { DatabaseRefused } from "../store/connection/errors.ts"
import { type DatabaseOptions, databaseLayer } from "../store/connection/open.ts"

export type { Database } from "../store/connection/database.ts"
export { DatabaseRefused, StoreError } from "../store/connection/errors.ts"
export { chosenBySnap, isUrl, locate, withoutPassword } from "../store/connection/location.ts"
export {
  type DatabaseOptions,
  databaseLayer,
  databaseLayerFromSqlClient,
  warnOfDatabase,
} from "../store/connection/open.ts"
export { supervised } from "../store/connection/retry.ts"
export { unusualSchema } from "../store/connection/schema.ts"
export { SecretKeyError } from "../store/connection/vault.ts"

/** Opens the database for as long as the layer lives. An unknown option draws a warning. */
export const checkedDatabaseLayer = (options: DatabaseOptions = {}): Layer.Layer<Database, DatabaseRefused> => {
  const ignored = unknownOption("databaseLayer", options, Object.keys(databaseOptions))
  return ignored === undefined ? databaseLayer(options) : Layer.unwrap(Effect.as(warn(ignored), databaseLayer(options)))
}
