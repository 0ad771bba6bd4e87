/** The checks of `snap doctor` on a PostgreSQL server. */
import * as Effect from "effect/Effect"
import { formatDuration } from "../input/duration.ts"
import {
  type Access,
  type Build,
  type Capacity,
  migrationObstacle,
  missingGrants,
  readAccess,
  readBuild,
  readCapacity,
  writeObstacle,
} from "../store/connection/access.ts"
import { Database, now, type Stored, type Transport } from "../store/connection/database.ts"
import { StoreError } from "../store/connection/errors.ts"
import { type Finding, finding } from "./finding.ts"

const oldestSupported = 15

export const buildFinding = ({ version, major, encoding }: Build): Finding => {
  if (major < oldestSupported) {
    return finding(
      "postgres",
      "warning",
      `PostgreSQL ${version} is older than snap supports. Upgrade to ${oldestSupported} or later.`,
    )
  }
  return encoding === "UTF8" || encoding === "SQL_ASCII"
    ? finding("postgres", "ok", `PostgreSQL ${version}`)
    : finding(
        "postgres",
        "warning",
        `The database's encoding is ${encoding}, so it refuses other characters. Use a database with ENCODING 'UTF8'.`,
      )
}

const accessFinding = (access: Access): Finding => {
  const problem = writeObstacle(access) ?? missingGrants(access)
  if (problem !== undefined) return finding("access", "problem", `${problem}.`)
  const warning = migrationObstacle(access)
  return warning === undefined
    ? finding("access", "ok", `${access.role} may write to and upgrade the schema ${access.schema}`)
    : finding("access", "warning", `${warning}.`)
}

export const tlsFinding = ({ host, tls }: Pick<Transport, "host" | "tls">): Finding => {
  const isLocal = /^(\/|localhost$|127(\.\d+){3}$|::1$)/.test(host)
  if (tls === undefined) {
    return isLocal
      ? finding("tls", "ok", "none, on this machine")
      : finding(
          "tls",
          "warning",
          "The connection is not encrypted. Turn TLS on at the server, and use sslmode=verify-full.",
        )
  }
  if (tls !== "nothing") return finding("tls", "ok", `encrypted, and the certificate's ${tls} verified`)
  return isLocal
    ? finding("tls", "ok", "encrypted but not verified, on this machine")
    : finding(
        "tls",
        "warning",
        "The connection is encrypted, but anyone could pose as the server. Use sslmode=verify-full, with sslrootcert if your provider has its own authority.",
      )
}

/** For heartbeats, for LISTEN, and for asking after an overdue call. */
const besidePool = 3

const capacityFinding = ({ setting, most, free }: Capacity, poolSize: number): Finding => {
  const needed = poolSize + besidePool
  const figures = `${free} of ${most} connections are free under ${setting}, and a worker uses up to ${needed}`
  if (free >= needed) return finding("pool", "ok", figures)
  const lower = free > besidePool ? `Set SNAP_POOL_SIZE=${free - besidePool}, raise` : "Raise"
  return finding("pool", most < needed ? "problem" : "warning", `Only ${figures}. ${lower} the limit, or use a pooler.`)
}

const poolerFinding = finding(
  "pool",
  "ok",
  "behind a pooler, so snap prepares no statements and polls for changes; the pooler's own limits were not checked",
)

const clockFinding = (skew: number): Finding =>
  skew > 5000
    ? finding(
        "clock",
        "warning",
        `This host's clock is ${formatDuration(skew)} off the database's, which is the one that snap uses.`,
      )
    : finding("clock", "ok", "agrees with the database's")

export const serverFindings: Stored<Array<Finding>> = Effect.gen(function* () {
  const { transport } = yield* Database
  // The pooler closes the connection, and its own words do not always get through first.
  const explained = Effect.mapError(readBuild, (error) =>
    error.lost && transport?.isBehindPooler
      ? new StoreError({
          message: `${error.message}. A pooler does that to a transaction in statement pooling mode.`,
          contended: false,
        })
      : error,
  )
  const [build, access, capacity] = [yield* explained, yield* readAccess, yield* readCapacity]
  return [
    build && buildFinding(build),
    access && accessFinding(access),
    transport && tlsFinding(transport),
    transport?.isBehindPooler ? poolerFinding : transport && capacity && capacityFinding(capacity, transport.poolSize),
    clockFinding(Math.abs((yield* now) - Date.now())),
  ].filter((found) => found !== undefined)
})
