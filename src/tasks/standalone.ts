/** `delay` in a program that has no open engine. */
import type { Draft } from "../graph/draft.ts"
import type { Database } from "../store/connection/database.ts"
import { type DatabaseOptions, databaseLayer } from "../store/connection/open.ts"
import { type Connection, makeConnection } from "./connection.ts"
import { enqueueDrafts } from "./enqueue.ts"

let latest: { readonly options: DatabaseOptions | undefined; readonly connection: Connection<Database> } | undefined

export const enqueueStandalone = (drafts: ReadonlyArray<Draft>, options?: DatabaseOptions): Promise<Array<string>> => {
  if (latest === undefined || latest.options !== options)
    latest = { options, connection: makeConnection(databaseLayer(options)) }
  return latest.connection.run(enqueueDrafts(drafts))
}
