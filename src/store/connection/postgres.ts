/** Opening PostgreSQL. */
import * as PgClient from "@effect/sql-pg/PgClient"
import * as PgConnection from "@effect/sql-pg/PgConnection"
import * as Effect from "effect/Effect"
import * as Queue from "effect/Queue"
import * as Reactivity from "effect/reactivity/Reactivity"
import * as SqlClient from "effect/sql/SqlClient"
import { parseDuration } from "../../input/duration.ts"
import { isCurrent, migrate } from "../migrations/migrate.ts"
import { driverSettings } from "./address/driver-settings.ts"
import { makeChanges } from "./changes.ts"
import { Database, execute } from "./database.ts"
import { DatabaseRefused } from "./errors.ts"
import { withoutPassword } from "./location.ts"
import type { DatabaseOptions } from "./open.ts"
import { makePool, type Pool } from "./pool.ts"
import { pruneReceipts } from "./receipts.ts"
import { chooseSchema, notifyChannel, unusualSchema } from "./schema.ts"
import { transaction } from "./transaction.ts"

const leastPatience = 100

/** Milliseconds after which an answer is overdue. */
const readPatience: Effect.Effect<number, DatabaseRefused> = Effect.suspend(() => {
  const given = process.env.SNAP_DB_TIMEOUT || "3s"
  const message = `SNAP_DB_TIMEOUT must be a duration of at least ${leastPatience} ms, such as "3s", not "${given}".`
  return Effect.try(() => parseDuration(given)).pipe(
    Effect.filterOrFail((millis) => millis >= leastPatience),
    Effect.mapError(() => new DatabaseRefused({ message })),
  )
})

const postgresDatabase = Effect.fnUntraced(function* (
  client: SqlClient.SqlClient,
  { reserve, listen, isStalled }: Pool,
  { label, schema, patience }: { readonly label: string; readonly schema: string; readonly patience: number },
) {
  const database: Database["Service"] = {
    client,
    dialect: "postgres",
    schema,
    label,
    file: undefined,
    changes: makeChanges({ slowestLook: 500, listen: (signal) => listen(notifyChannel(schema), signal) }),
    server: {
      reserve,
      isStalled,
      patience,
      receipts: [],
      underWay: new Set(),
      writeAlone: (statement) => transaction("none", execute(statement)),
    },
  }
  const prune = Effect.provideService(Effect.ignore(execute(pruneReceipts)), Database, database)
  yield* Effect.forkScoped(Effect.forever(Effect.delay(prune, "10 minutes")))
  return database
})

const isPgClient = (client: SqlClient.SqlClient): client is SqlClient.SqlClient & PgClient.PgClient =>
  PgClient.TypeId in client

/** An application's pool as it is, without deadlines. Polling covers the notifications that are missed. */
const borrowPool = (client: SqlClient.SqlClient): Pool => ({
  reserve: client.reserve,
  isStalled: () => false,
  listen: (channel, signal) =>
    isPgClient(client)
      ? client.listen(channel).pipe(
          Effect.tap(() => Effect.sync(signal)),
          Effect.flatMap((notifications) => Effect.forever(Effect.map(Queue.takeAll(notifications), signal))),
          Effect.scoped,
          Effect.ignoreCause,
          Effect.andThen(Effect.sleep("1 second")),
          Effect.forever,
        )
      : Effect.never,
})

/** Few, as they come on top of the application's. */
const connectionsBesideApplication = 4

/**
 * The service over an application's client. Outside the application's transactions snap connects by itself with the
 * client's settings, unless the client prepares its connections in a way that snap cannot copy.
 */
export const adoptPostgres = Effect.fnUntraced(function* (client: SqlClient.SqlClient) {
  const about = { label: "of the application", schema: yield* chooseSchema(), patience: yield* readPatience }
  if (!isPgClient(client) || client.config.onAcquire !== undefined || client.config.stream !== undefined)
    return yield* postgresDatabase(client, borrowPool(client), about)
  const connect = PgConnection.make({ ...client.config, multiplex: true })
  const pool = yield* makePool({ ...about, connect, size: connectionsBesideApplication })
  return yield* postgresDatabase(client, pool, about)
})

/** Connects, and brings the schema up to date. */
export const openPostgres = Effect.fnUntraced(function* (url: string, options: DatabaseOptions) {
  const schema = unusualSchema(options.schema)
  const label = withoutPassword(url) + (schema === undefined ? "" : ` (schema ${schema})`)
  const refused = (cause: string): DatabaseRefused =>
    new DatabaseRefused({
      message: `Cannot use the database ${label}: ${cause.replaceAll(url, withoutPassword(url))}.`,
    })

  const about = { label, schema: yield* chooseSchema(options.schema), patience: yield* readPatience }
  const { settings, ...transport } = yield* driverSettings(url, options)
  const connect = PgConnection.make({
    ...settings,
    keepAlive: "10 seconds",
    preparedStatementCacheSize: 500,
    multiplex: true,
  })
  const pool = yield* makePool({ ...about, connect, size: transport.poolSize })
  const client = yield* Effect.provideServiceEffect(
    SqlClient.make({ driver: "pg", acquirer: pool.reserve, compiler: PgClient.makeCompiler(), spanAttributes: [] }),
    Reactivity.Reactivity,
    Reactivity.make,
  )
  const database = yield* postgresDatabase(client, pool, about)
  yield* Effect.flatMap(isCurrent, (current) => (current ? Effect.void : migrate(options.autoInitialize ?? true))).pipe(
    Effect.provideService(Database, database),
    Effect.catchTag("StoreError", (error) => refused(error.message.replace(/^.*? failed: /, ""))),
  )
  return { ...database, transport: { ...transport, isBehindPooler: pool.isBehindPooler?.() === true } }
})
