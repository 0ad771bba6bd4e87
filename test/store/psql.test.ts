/** Addresses, TLS and the PG variables, given to snap and to the real psql. Every input names the test's own server. */
import { afterAll, beforeAll, expect, test } from "bun:test"
import { cpSync, mkdirSync, readdirSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { SQL } from "bun"
import { makeCertificate } from "../support/certificates.ts"
import { snap, tempFolder } from "../support/cli.ts"
import { connect } from "../support/database.ts"
import { findPostgres, newSharedDatabase, postgresPassword as password, startPostgres } from "../support/postgres.ts"

const folder = tempFolder()
const authority = makeCertificate(folder.path, "authority")
const stranger = makeCertificate(folder.path, "stranger")
const client = makeCertificate(folder.path, "certified", { signedBy: authority })
const oddPassword = "a b'c+d@e/f:g#h"
let server = null
let plain = null

beforeAll(async () => {
  server = await startPostgres(["-F"], {
    certificate: makeCertificate(folder.path, "server", { signedBy: authority, names: ["DNS:localhost"] }),
    clientAuthority: authority,
    access: [
      "hostssl all certified 127.0.0.1/32 cert",
      "hostssl all unencrypted 127.0.0.1/32 reject",
      "host all all 127.0.0.1/32 scram-sha-256",
      "local all all scram-sha-256",
    ],
  })
  plain = new URL(await newSharedDatabase())
  await using sql = new SQL(`${url()}?sslmode=disable`, { max: 1 })
  await sql.unsafe(`CREATE ROLE certified LOGIN SUPERUSER; CREATE ROLE unencrypted LOGIN SUPERUSER PASSWORD '${password}';
    CREATE ROLE odd LOGIN SUPERUSER PASSWORD $$${oddPassword}$$`)
})
afterAll(async () => {
  await server[Symbol.asyncDispose]()
  folder[Symbol.dispose]()
})

const url = (user = `postgres:${password}`, host = "127.0.0.1") => `postgres://${user}@${host}:${server.port}/postgres`
const named = () => url(undefined, "localhost")
const keywords = (rest = "") =>
  `host=127.0.0.1 port=${server.port} dbname=postgres user=postgres password=${password} ${rest}`
const secretFile = (text, mode = 0o600) => {
  const file = join(folder.path, crypto.randomUUID())
  writeFileSync(file, text, { mode })
  return file
}
const homeWithRoot = (certificate) => {
  const home = join(folder.path, crypto.randomUUID())
  mkdirSync(join(home, ".postgresql"), { recursive: true })
  cpSync(certificate.file, join(home, ".postgresql/root.crt"))
  return home
}

const session = `SELECT concat_ws(' ', COALESCE(version, 'clear'), current_user, current_database(), current_setting('work_mem'),
  NULLIF(NULLIF(current_setting('application_name'), 'psql'), 'snap')) AS session FROM pg_stat_ssl WHERE pid = pg_backend_pid()`

const withPsql = async (address, env) => {
  const child = Bun.spawn([join(findPostgres(), "psql"), "-XwAt", "-d", address, "-c", session], {
    env: { HOME: folder.path, ...env },
    stderr: "ignore",
  })
  return (await child.stdout.text()).trim() || "refused"
}

const withSnap = async (address, env) => {
  const before = { ...process.env }
  Object.assign(process.env, { HOME: folder.path, ...env })
  try {
    await using database = connect(address)
    return { session: (await database.query(session))[0].session }
  } catch (error) {
    expect(error._tag).toBe("DatabaseRefused")
    expect(error.message).not.toContain(password)
    return { session: "refused", message: error.message }
  } finally {
    for (const name of Object.keys(env ?? {})) delete process.env[name]
    Object.assign(process.env, before)
  }
}

const [encrypted, clear] = ["TLSv1.3 postgres postgres 4MB", "clear postgres postgres 4MB"]

test.each([
  ["no sslmode", () => [url()], encrypted],
  ["no sslmode, and a role that may not use TLS", () => [url(`unencrypted:${password}`)], /^clear unencrypted/],
  ["no sslmode, and a server without TLS", () => [plain.href], /^clear/],
  ["prefer, and a server without TLS", () => [`${plain}?sslmode=prefer`], /^clear/],
  ["require, and a server without TLS", () => [`${plain}?sslmode=require`], "refused"],
  ["PGSSLMODE=require, and a server without TLS", () => [plain.href, { PGSSLMODE: "require" }], "refused"],
  ["PGREQUIRESSL, and a server without TLS", () => [plain.href, { PGREQUIRESSL: "1" }], "refused"],
  ["ssl=true, and a server without TLS", () => [`${plain}?ssl=true`], "refused"],
  ["PGSSLMODE=require", () => [url(), { PGSSLMODE: "require" }], encrypted],
  ["PGSSLMODE=verify-full with no authority", () => [named(), { PGSSLMODE: "verify-full" }], "refused"],
  ["the URL before the variable", () => [`${url()}?sslmode=disable`, { PGSSLMODE: "require" }], clear],
  ["a misspelt mode", () => [url(), { PGSSLMODE: "required" }], "refused"],
  ["a misspelt parameter", () => [`${url()}?sslMode=require`], "refused"],
  ["verify-full", () => [`${named()}?sslmode=verify-full&sslrootcert=${authority.file}`], encrypted],
  ["verify-full with another name", () => [`${url()}?sslmode=verify-full&sslrootcert=${authority.file}`], "refused"],
  [
    "verify-full with hostaddr",
    () => [`${named()}?sslmode=verify-full&hostaddr=127.0.0.1`, { PGSSLROOTCERT: authority.file }],
    encrypted,
  ],
  ["verify-ca with another name", () => [`${url()}?sslmode=verify-ca&sslrootcert=${authority.file}`], encrypted],
  ["verify-ca with another authority", () => [`${named()}?sslmode=verify-ca&sslrootcert=${stranger.file}`], "refused"],
  ["verify-ca with a missing file", () => [`${named()}?sslmode=verify-ca&sslrootcert=${folder.path}/none`], "refused"],
  ["require with its authority", () => [`${url()}?sslmode=require&sslrootcert=${authority.file}`], encrypted],
  ["require with another authority", () => [keywords(`sslmode=require sslrootcert=${stranger.file}`)], "refused"],
  [
    "the authority in the home folder",
    () => [`${named()}?sslmode=verify-full`, { HOME: homeWithRoot(authority) }],
    encrypted,
  ],
  [
    "another authority in the home folder",
    () => [url(), { HOME: homeWithRoot(stranger), PGSSLMODE: "require" }],
    "refused",
  ],
  [
    "a client's certificate",
    () => [`${url("certified")}?sslcert=${client.file}&sslkey=${client.keyFile}`],
    /^TLSv1.3 certified/,
  ],
  [
    "a key that is none",
    () => [`${url("certified")}?sslcert=${client.file}&sslkey=${secretFile("x")}`, { PGSSLMODE: "require" }],
    "refused",
  ],
  ["the newest TLS version", () => [`${url()}?ssl_max_protocol_version=TLSv1.2`], /^TLSv1.2/],
  ["PGPASSWORD", () => [url("postgres"), { PGPASSWORD: password }], encrypted],
  ["a wrong password", () => [url("postgres:wrong"), { PGPASSWORD: password }], "refused"],
  [
    "a password file",
    () => [
      url("odd"),
      { PGPASSFILE: secretFile(`*:1:*:*:no\n*:${server.port}:*:odd:${oddPassword.replace(":", "\\:")}\n`) },
    ],
    /odd/,
  ],
  [
    "a password file that others can read",
    () => [url("postgres"), { PGPASSFILE: secretFile(`*:*:*:*:${password}`, 0o644) }],
    "refused",
  ],
  ["an encoded password", () => [url(`odd:${encodeURIComponent(oddPassword)}`)], /odd/],
  [
    "a plus in a parameter",
    () => [`${url("odd")}?password=${encodeURIComponent(oddPassword).replace("%2B", "+")}`],
    /odd/,
  ],
  [
    "the host as a parameter",
    () => [`postgres://postgres:${password}@/postgres?host=127.0.0.1&port=${server.port}`],
    encrypted,
  ],
  [
    "a socket",
    () => [`postgres://postgres:${password}@/postgres?host=${server.socketFolder}&port=${server.port}&sslmode=require`],
    clear,
  ],
  ["a socket as the host", () => [url(undefined, encodeURIComponent(server.socketFolder))], clear],
  [
    "the other variables",
    () => [
      "postgres://127.0.0.1?port=".concat(server.port),
      {
        PGUSER: "odd",
        PGPASSWORD: oddPassword,
        PGDATABASE: "postgres",
        PGOPTIONS: "-c work_mem=7MB",
        PGAPPNAME: "mine",
      },
    ],
    "TLSv1.3 odd postgres 7MB mine",
  ],
  ["key=value", () => [keywords("sslmode=require")], encrypted],
  ["key=value with quotes", () => [keywords(`user = odd password='${oddPassword.replace("'", "\\'")}'`)], /odd/],
  ["key=value with an unknown key", () => [keywords("colour=red")], "refused"],
  [
    "a service",
    () => [
      `host=127.0.0.1 port=${server.port} service=b`,
      {
        PGUSER: "odd",
        PGSERVICEFILE: secretFile(`[a]\nuser=a\n[b]\nuser=postgres\npassword=${password}\nsslmode=disable\n`),
      },
    ],
    clear,
  ],
  ["a session that can write", () => [keywords("target_session_attrs=read-write")], encrypted],
  [
    "a session that cannot write",
    () => [keywords("target_session_attrs=read-write options=--default_transaction_read_only=on")],
    "refused",
  ],
])("as psql: %s", async (_, input, expected) => {
  const [address, env] = input()
  const [theirs, ours] = await Promise.all([withPsql(address, env), withSnap(address, env)])
  expect(theirs).toMatch(expected)
  expect(ours).toMatchObject({ session: theirs })
})

test.each(["require", "prefer", "allow"])(
  "sslmode=%s in a URL still verifies, and the error's remedies work",
  async (mode) => {
    const address = `${named()}?sslmode=${mode}`
    expect((await withSnap(address)).message).toMatch(/not trusted.*sslrootcert=FILE.*sslmode=no-verify/)
    expect(await withSnap(`${address}&sslrootcert=${authority.file}`)).toEqual({ session: encrypted })
    expect(await withSnap(`${named()}?sslmode=no-verify`)).toEqual({ session: encrypted })
  },
)

test("what psql can and snap cannot is refused by name", async () => {
  for (const [address, env, name] of [
    [`${url()}?channel_binding=require`, {}, "channel_binding=require is not supported"],
    [url(), { PGCHANNELBINDING: "require" }, "PGCHANNELBINDING=require is not supported"],
    [url(undefined, `127.0.0.1:${server.port},127.0.0.1`), {}, "several hosts are not supported"],
  ]) {
    expect(await withPsql(address, env)).toBe(encrypted)
    expect((await withSnap(address, env)).message).toContain(name)
  }
})

test("an authority that the system trusts is never enough without the name", async () => {
  const db = `${url()}?sslmode=require&sslrootcert=${authority.file}`
  const { stderr } = await snap(["status", "--db", db], { env: { NODE_EXTRA_CA_CERTS: authority.file } })
  expect(stderr).toContain("certificate is for another name")
})

test("a key=value string connects, and leaves no file", async () => {
  using cwd = tempFolder()
  const { stdout } = await snap(["doctor", "--db", keywords()], { cwd: cwd.path })
  expect(stdout).toContain(`host=127.0.0.1 port=${server.port} dbname=postgres, schema`)
  expect(stdout).not.toContain(password)
  expect(readdirSync(cwd.path)).toEqual([])
})
