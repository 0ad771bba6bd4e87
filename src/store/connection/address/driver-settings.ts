/** The settings with which the driver reaches a server. Where an address leaves a choice, this tries each way once. */
import type { PgClientConfig } from "@effect/sql-pg/PgClient"
import * as PgConnection from "@effect/sql-pg/PgConnection"
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import type { SqlError } from "effect/sql/SqlError"
import type { DatabaseOptions } from "../../../define/database-options.ts"
import { warnOfSetUp } from "../../../graph/warnings.ts"
import type { Transport } from "../database.ts"
import { DatabaseRefused, driverMessage } from "../errors.ts"
import { BadAddress, withoutPassword } from "./parse.ts"
import { type Route, routesTo } from "./routes.ts"
import type { Tls } from "./tls.ts"

/** `poolSize`, else `SNAP_POOL_SIZE`, else 10. */
const choosePoolSize = ({ poolSize }: DatabaseOptions): Effect.Effect<number, string> => {
  const given = poolSize ?? (process.env.SNAP_POOL_SIZE || 10)
  return Number.isInteger(Number(given)) && Number(given) >= 1
    ? Effect.succeed(Number(given))
    : Effect.fail(`the pool size (SNAP_POOL_SIZE) must be a whole number from 1 up, not "${given}"`)
}

const codeOf = ({ reason }: SqlError): string =>
  Predicate.hasProperty(reason.cause, "code") ? String(reason.cause.code) : ""
const isNotOffered = (error: SqlError): boolean => driverMessage(error) === "The server does not support TLS"
const isWrongName = (error: SqlError): boolean => codeOf(error) === "ERR_TLS_CERT_ALTNAME_INVALID"
const isUntrusted = (error: SqlError): boolean =>
  error.reason._tag === "ConnectionError" &&
  /CERT|UNABLE_TO_VERIFY|UnknownIssuer/.test(`${codeOf(error)} ${driverMessage(error)}`)
/** Neither a server that is out of reach nor a wrong password is a reason to try in the clear. */
const mayBeDueToTls = (error: SqlError): boolean =>
  isUntrusted(error) || /^(28000|ECONNRESET|EPROTO|ERR_(SSL|TLS|OSSL|BORINGSSL).*)$/.test(codeOf(error))

const explained = (error: SqlError): string => {
  const said = driverMessage(error).replace(/[.:\s]+$/, "")
  if (isNotOffered(error)) return "TLS was asked for (sslmode), and the server does not offer it"
  if (isWrongName(error)) {
    return `the server's certificate is for another name (${said}). Connect by that name, or use sslmode=verify-ca with your provider's own authority in sslrootcert`
  }
  if (isUntrusted(error)) {
    return `the server's certificate is not trusted (${said}). Add sslrootcert=FILE with the certificate of its authority, or use sslmode=no-verify to encrypt without verifying`
  }
  return said === "The server requested password authentication"
    ? "the server wants a password. Give it in the address, in PGPASSWORD or in ~/.pgpass"
    : said
}

const tryOut = (settings: PgClientConfig): Effect.Effect<PgClientConfig, SqlError> =>
  Effect.as(Effect.scoped(PgConnection.make(settings)), settings)

const withTls = (settings: PgClientConfig, tls: Tls): Effect.Effect<PgClientConfig, string> =>
  Effect.catch(tryOut({ ...settings, ssl: tls.options }), (error) => {
    if (tls.givenUp !== "never" && isNotOffered(error)) return Effect.succeed(settings)
    if (tls.givenUp !== "if it fails" || !mayBeDueToTls(error)) return Effect.fail(explained(error))
    return Effect.mapError(tryOut(settings), (plain) =>
      [...new Set([error, plain].map(explained))].join("; without TLS: "),
    )
  })

const follow = ({ settings, tls }: Route): Effect.Effect<PgClientConfig, string> =>
  tls === undefined ? Effect.succeed(settings) : withTls(settings, tls)

const unfitWhen = new Map([
  ["read-write", "SELECT 1 WHERE current_setting('transaction_read_only') = 'on'"],
  ["primary", "SELECT 1 WHERE pg_is_in_recovery()"],
])

const checkSession = Effect.fnUntraced(function* (settings: PgClientConfig, kind: string) {
  const statement = unfitWhen.get(kind)
  if (statement === undefined) return
  const { rows } = yield* PgConnection.make({ ...settings, prepare: false }).pipe(
    Effect.flatMap((connection) => connection.query(statement)),
    Effect.mapError(explained),
  )
  if (rows.length > 0) return yield* Effect.fail(`the server is read-only, and target_session_attrs is ${kind}`)
}, Effect.scoped)

export interface DriverSettings extends Omit<Transport, "isBehindPooler"> {
  readonly settings: PgClientConfig
}

/** What to give the driver for a URL or a `key=value` string, with the PG variables filling in what it leaves out. */
export const driverSettings = (
  address: string,
  options: DatabaseOptions,
): Effect.Effect<DriverSettings, DatabaseRefused> =>
  Effect.gen(function* () {
    const poolSize = yield* choosePoolSize(options)
    const { routes, sessionKind, warnings } = yield* Effect.try({
      try: () => routesTo(address, process.env),
      catch: (error) => (error instanceof BadAddress ? error.message : String(error)),
    })
    yield* Effect.forEach(warnings, warnOfSetUp)
    const tried = routes.map((route) =>
      follow(route).pipe(
        Effect.tap((settings) =>
          route === routes.at(-1) ? Effect.void : Effect.mapError(tryOut(settings), explained),
        ),
        Effect.map((settings) => ({ settings, tls: settings.ssl ? route.tls?.verifies : undefined })),
      ),
    )
    const { settings, tls } = yield* Effect.firstSuccessOf(tried)
    yield* checkSession(settings, sessionKind)
    return { settings, tls, poolSize, host: settings.host ?? "" }
  }).pipe(
    Effect.mapError(
      (cause) => new DatabaseRefused({ message: `Cannot use the database ${withoutPassword(address)}: ${cause}.` }),
    ),
  )
