import { existsSync, readdirSync, realpathSync } from "node:fs"
import { dirname, join } from "node:path"
import { SQL } from "bun"
import { freePort, launch, serverFolder } from "./programs.ts"

export { freePort }

export const postgresPassword = "pw-never-shown"

export const noPostgres =
  "The tests need PostgreSQL 15 or later. Install it (`apt-get install postgresql`, `brew install postgresql`), or set TEST_POSTGRES_BIN to the folder that holds `initdb`."

/** The folder of PostgreSQL's programs, if there is one. Debian keeps them off the PATH, in a folder for each version. */
export const findPostgres = () => {
  const debian = "/usr/lib/postgresql"
  const versions = existsSync(debian) ? readdirSync(debian).sort((a, b) => b - a) : []
  const usual = [process.env.PATH, ...versions.map((version) => join(debian, version, "bin"))]
  const initdb = Bun.which("initdb", { PATH: process.env.TEST_POSTGRES_BIN || usual.join(":") })
  return initdb === null ? undefined : dirname(realpathSync(initdb))
}

const urlOf = (port, name) => `postgres://postgres:${postgresPassword}@127.0.0.1:${port}/${name}`

const administer = async (port, statements) => {
  await using sql = new SQL(urlOf(port, "postgres"), { max: 1 })
  for (const statement of statements) await sql.unsafe(statement)
}

/** The URL of a new, empty database. */
const createDatabase = async (port, name = newDatabaseName()) => {
  await administer(port, [`CREATE DATABASE ${name}`])
  return urlOf(port, name)
}

const newDatabaseName = () => `snap_${crypto.randomUUID().slice(-12)}`

/**
 * A real PostgreSQL server on loopback, with its data and its Unix socket in a temporary folder. With a `certificate`
 * from `makeCertificate` it offers TLS, and it trusts clients' certificates that `clientAuthority` signed. `access`
 * replaces the lines of pg_hba.conf.
 */
export const startPostgres = async (flags = [], { certificate, clientAuthority, access } = {}) => {
  const programs = findPostgres()
  if (programs === undefined) throw new Error(noPostgres)
  const settingFiles = {
    ...(certificate && { ssl_cert_file: certificate.text, ssl_key_file: certificate.keyText }),
    ...(clientAuthority && { ssl_ca_file: clientAuthority.text }),
    ...(access && { hba_file: `${access.join("\n")}\n` }),
  }
  const folder = serverFolder("snap-postgres-", { password: postgresPassword, ...settingFiles })
  const cwd = folder.path
  const setup = ["--username=postgres", "--auth=password", "--pwfile=password", "--encoding=UTF8", "--no-sync"]
  await launch(join(programs, "initdb"), ["-D", "data", ...setup], { cwd })

  const port = freePort()
  const args = [
    ["-D", "data", "-p", String(port), "-h", "127.0.0.1", "-k", cwd, "-N", "400"],
    Object.keys(settingFiles).map((name) => `--${name}=${join(cwd, name)}`),
    certificate ? ["--ssl=on"] : [],
    flags,
  ].flat()
  const start = () => launch(join(programs, "postgres"), args, { cwd, ready: "ready to accept" })
  let stop = await start()
  return {
    port,
    socketFolder: cwd,
    newDatabase: () => createDatabase(port),
    restart: async (whileDown = async () => {}) => {
      await stop()
      await whileDown()
      stop = await start()
    },
    [Symbol.asyncDispose]: async () => {
      await stop()
      folder.remove()
    },
  }
}

/** A server for many tests at once. Durability is not what they test. */
export const startSharedPostgres = () => startPostgres(["-F", "-N", "800"])

/** The whole suite has one server, from test/run.ts. A test file that is run alone starts its own on first use. */
const suitePort = process.env.TEST_POSTGRES_PORT
let ownServer = null
const names = []

/** The URL of a new, empty database, which lasts to the end of the test file. */
export const newSharedDatabase = async () => {
  if (suitePort === undefined) {
    ownServer ??= startSharedPostgres()
    return (await ownServer).newDatabase()
  }
  const name = newDatabaseName()
  names.push(name)
  return createDatabase(suitePort, name)
}

export const dropSharedDatabases = async () => {
  const drops = names.splice(0).map((name) => `DROP DATABASE IF EXISTS ${name} WITH (FORCE)`)
  if (drops.length > 0) await administer(suitePort, drops)
  await (await ownServer)?.[Symbol.asyncDispose]()
  ownServer = null
}
