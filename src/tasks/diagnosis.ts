/** The checks of `snap doctor` on a database. */
import { statfsSync, statSync } from "node:fs"
import { dirname } from "node:path"
import * as Effect from "effect/Effect"
import { Database, type Stored } from "../store/connection/database.ts"
import { serverVersion, sqliteIntegrity } from "../store/connection/health.ts"
import { keyFileOf, keyStanding } from "../store/connection/vault.ts"
import { schemaVersion } from "../store/migrations/migrate.ts"
import { abandonedClaims } from "../store/tasks/leases.ts"
import { type Finding, finding, orProblem } from "./finding.ts"
import { serverFindings } from "./server-diagnosis.ts"
import { overallStatus } from "./status.ts"

/** Up to this version SQLite can corrupt a WAL database that several processes write and checkpoint. */
const lastFaultyVersion = "3.51.2"

export const sqliteVersionFinding = (version: string): Finding =>
  version.localeCompare(lastFaultyVersion, "en", { numeric: true }) <= 0
    ? finding(
        "sqlite",
        "warning",
        `SQLite ${version} has known faults in WAL mode. Use a runtime with a version above ${lastFaultyVersion}, or PostgreSQL.`,
      )
    : finding("sqlite", "ok", `SQLite ${version}`)

/** Linux's numbers for file systems whose locks and shared memory WAL cannot rely on. */
const networkFileSystems = new Map([
  [0x6969, "NFS"],
  [0x517b, "SMB"],
  [0xfe534d42, "SMB"],
  [0xff534d42, "CIFS"],
  [0x01021997, "9P"],
  [0x00c36400, "Ceph"],
  [0x5346414f, "AFS"],
  [0x65735546, "FUSE"],
])

export const diskFinding = ({ type, bavail, bsize }: { type: number; bavail: number; bsize: number }): Finding => {
  const remote = networkFileSystems.get(type >>> 0)
  const freeMb = Math.floor((bavail * bsize) / 2 ** 20)
  if (remote !== undefined) {
    return finding(
      "disk",
      "warning",
      `The database is on ${remote}. On a network file system WAL is not safe: use a local disk, or PostgreSQL.`,
    )
  }
  return finding("disk", freeMb < 200 ? "warning" : "ok", `${freeMb.toLocaleString("en")} MB free`)
}

const fileFindings = Effect.fnUntraced(function* (file: string) {
  const integrity = yield* sqliteIntegrity
  const keyMode = statSync(keyFileOf(file), { throwIfNoEntry: false })?.mode ?? 0
  return [
    sqliteVersionFinding((yield* serverVersion) ?? ""),
    integrity === "ok"
      ? finding("integrity", "ok", "no damage found")
      : finding("integrity", "problem", `${integrity}. Restore a backup.`),
    diskFinding(statfsSync(dirname(file))),
    ...(keyMode & 0o077
      ? [finding("secrets", "warning", `Others can read the key. Run: chmod 600 ${keyFileOf(file)}`)]
      : []),
  ]
})

const secretsFinding = Effect.map(keyStanding, ({ level, message }) => finding("secrets", level, message))

const workFindings = Effect.gen(function* () {
  const { workers, waiting } = yield* overallStatus
  const unserved = new Set(waiting.filter(({ reason }) => reason?.startsWith("no worker")).map(({ name }) => name))
  const abandoned = yield* abandonedClaims({ expired: true, deadWorkers: [] })
  return [
    unserved.size > 0
      ? finding(
          "workers",
          "warning",
          `Tasks are ready that no running worker knows: ${[...unserved].join(", ")}. Start "snap worker".`,
        )
      : finding("workers", "ok", `${workers.length} running`),
    ...(abandoned.length > 0
      ? [
          finding(
            "leases",
            "warning",
            `The leases of ${abandoned.length} running tasks have run out. The next engine takes them back.`,
          ),
        ]
      : []),
  ]
})

export const databaseFindings: Stored<Array<Finding>> = Effect.gen(function* () {
  const { label, file, dialect } = yield* Database
  if (dialect === "sqlite" && file === undefined)
    return [finding("database", "warning", "There is none yet, so nothing in it was checked.")]
  return [
    finding("database", "ok", `${label}, schema ${schemaVersion}`),
    ...(file === undefined ? yield* serverFindings : yield* fileFindings(file)),
    ...(yield* orProblem(
      "secrets",
      Effect.map(secretsFinding, (found) => [found]),
    )),
    ...(yield* orProblem("workers", workFindings)),
  ]
})
