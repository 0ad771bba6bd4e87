/** Opening PostgreSQL. */
import * as PgClient from "@effect/sql-pg/PgClient"
import * as Effect from "effect/Effect"
import * as Queue from "effect/Queue"
import * as Redacted from "effect/Redacted"
import * as Reactivity from "effect/reactivity/Reactivity"
import type { SqlClient } from "effect/sql/SqlClient"
import { isCurrent, migrate } from "../migrations/migrate.ts"
import { makeChanges } from "./changes.ts"
import { Database } from "./database.ts"
import { DatabaseRefused, driverMessage } from "./errors.ts"
import { withoutPassword } from "./location.ts"
import type { DatabaseOptions } from "./open.ts"
import { chooseSchema, notifyChannel } from "./schema.ts"

const isPgClient = (client: SqlClient): client is SqlClient & PgClient.PgClient => PgClient.TypeId in client

/** Passes on notifications, and listens anew after a lost connection. Polling covers what is missed meanwhile. */
const relayNotifications = (client: PgClient.PgClient, schema: string, signal: () => void): Effect.Effect<never> =>
  client.listen(notifyChannel(schema)).pipe(
    Effect.tap(() => Effect.sync(signal)),
    Effect.flatMap((notifications) => Effect.forever(Effect.map(Queue.takeAll(notifications), signal))),
    Effect.scoped,
    Effect.ignoreCause,
    Effect.andThen(Effect.sleep("1 second")),
    Effect.forever,
  )

/** The service over a connection pool, snap's own or an application's. */
export const postgresDatabase = (client: SqlClient, label: string, schema: string): Database["Service"] => ({
  client,
  dialect: "postgres",
  schema,
  label,
  file: undefined,
  changes: makeChanges({
    slowestLook: 500,
    ...(isPgClient(client) && {
      listen: (signal) => relayNotifications(client, schema, signal),
    }),
  }),
})

/** Connects, and brings the schema up to date. */
export const openPostgres = Effect.fnUntraced(function* (url: string, options: DatabaseOptions) {
  const label = withoutPassword(url)
  const refused = (cause: string): DatabaseRefused =>
    new DatabaseRefused({ message: `Cannot use the database ${label}: ${cause.replaceAll(url, label)}.` })
  if (!URL.canParse(url)) return yield* refused("the URL is malformed; percent-encode special characters in it")

  const client = yield* PgClient.make({
    url: Redacted.make(url),
    applicationName: "snap",
    connectTimeout: "10 seconds",
    keepAlive: "10 seconds",
    preparedStatementCacheSize: 500,
  }).pipe(
    Effect.provideServiceEffect(Reactivity.Reactivity, Reactivity.make),
    Effect.mapError((error) => refused(driverMessage(error))),
  )
  const database = postgresDatabase(client, label, yield* chooseSchema(options.schema))
  yield* Effect.flatMap(isCurrent, (current) => (current ? Effect.void : migrate(options.autoInitialize ?? true))).pipe(
    Effect.provideService(Database, database),
    Effect.catchTag("StoreError", (error) => refused(error.message.replace(/^.*? failed: /, ""))),
  )
  return database
})
