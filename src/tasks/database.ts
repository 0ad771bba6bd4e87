/** How a face opens the database that the services need, and what opening or using it may fail with. */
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
