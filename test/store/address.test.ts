/** Addresses that could name another host or the machine's own socket, so nothing here connects. */
import { expect, test } from "bun:test"
import { readdirSync } from "node:fs"
import * as Redacted from "effect/Redacted"
import { passwordTexts } from "../../src/store/connection/address/parse.ts"
import { routesTo } from "../../src/store/connection/address/routes.ts"
import { isUrl, locate, withoutPassword } from "../../src/store/connection/location.ts"
import { snap, tempFolder } from "../support/cli.ts"

const env = { HOME: "/nonexistent", USER: "me" }
const settingsOf = (address, extra = {}) => {
  const { settings } = routesTo(address, { ...env, ...extra }).routes[0]
  return { ...settings, password: settings.password && Redacted.value(settings.password) }
}

test.each([
  ["postgres://", {}, { host: "localhost", port: 5432, username: "me", database: "me" }],
  ["postgresql://", { PGHOST: "db", PGPORT: "6543", PGDATABASE: "app" }, { host: "db", port: 6543, database: "app" }],
  ["postgres://ann@/app?host=/cloudsql/a:b:c", {}, { host: "/cloudsql/a:b:c", username: "ann", database: "app" }],
  ["postgres://[2001:db8::1]:7/app", { PGHOST: "db" }, { host: "2001:db8::1", port: 7 }],
  ["postgres://ann:p@ss@db/app", {}, { host: "db", password: "p@ss" }],
  ["postgres://ann:p#s?s@db/app", {}, { host: "db", password: "p#s?s" }],
  ["postgres://db:5432?user=ann@corp", {}, { host: "db", username: "ann@corp" }],
  ["postgres://db/app?options=-c+work_mem%3D1MB", {}, { startupOptions: "-c work_mem=1MB" }],
  ["dbname=app password=a\\ b connect_timeout=3", {}, { host: "localhost", password: "a b", connectTimeout: 3000 }],
])("%s is read", (address, extra, expected) => {
  expect(settingsOf(address, extra)).toMatchObject(expected)
})

test.each([
  ["postgres://ann:hush/hush@db/app", "malformed"],
  ["postgres://ann:12/hush@db/app", "malformed"],
  ["postgres://ann:x@hush/hush@db/app", "malformed"],
  ["postgres://ann:hush%zz@db/app", "malformed"],
  ["postgres://ann:hush?a=hush@db/app", "malformed"],
  ["postgres://ann:hush", "malformed"],
  ["postgres://a,b/app?password=hush@hush", "several hosts"],
  ["postgres://ann:hush@db:99999/app", "port"],
  ["postgres://ann:hush@db/app?sslaccept=strict", '"sslaccept" is not supported'],
  ["postgres://ann:hush@db/app?gssencmode=require", "gssencmode=require"],
  ["postgres://ann:hush@db/app?require_auth=scram-sha-256", "require_auth"],
  ["postgres://ann:hush@db/app?sslcrl=/a/b", "sslcrl is not supported"],
  ["host=db password=my hush", "malformed"],
  ["host=db password=my hush=hush", "not one of PostgreSQL's"],
  ["host=db password='hush", "malformed"],
  ["host=db;password=hush", "malformed"],
  ["host= password=hush", "the host"],
  ["host=db dbname= password=hush", "no value"],
])("%s is refused without its password", (address, cause) => {
  expect(locate(address).dialect).toBe("postgres")
  expect(() => routesTo(address, env)).toThrow(cause)
  expect(() => routesTo(address, env)).not.toThrow("hush")
  expect(withoutPassword(address)).not.toContain("hush")
})

test.each([
  "Host=db;Username=ann;Password=hush",
  "hots=db password=hush",
  "jdbc:postgresql://db/app?user=ann&password=hush",
  "sqlserver://db;password=hush",
  " postgres://ann:hush@db/app",
  '"postgres://ann:hush@db/app"',
  "DATABASE_URL=postgres://ann:hush@db/app",
  "postgres:/ann:hush@db/app",
  "ann:hush@db:5432/app",
])("%s is not taken for a file", (text) => {
  expect(isUrl(text)).toBe(true)
  expect(withoutPassword(text)).not.toContain("hush")
})

test.each(["snap.db", "env=test/snap.db", "./host=a.db", "/data/a:b@c.db", "postgres.db"])("%s is a file", (text) => {
  expect(isUrl(text)).toBe(false)
})

test("other programs' parameters are passed over with a warning", () => {
  const { warnings } = routesTo("postgres://db/app?schema=public&connection_limit=3&supa=x", env)
  expect(warnings).toEqual(
    [/"schema".*SNAP_SCHEMA/, /SNAP_POOL_SIZE/, /"supa"/].map((text) => expect.stringMatching(text)),
  )
})

test("a password is known as written and as meant, and a common word only in its place", () => {
  expect(passwordTexts("postgres://ann:a%2fb%20c@db/app", "inherited")).toEqual(["a/b c", "a%2fb%20c", "inherited"])
  expect(passwordTexts("postgres://postgres:postgres@db/app")).not.toContain("postgres")
  expect(passwordTexts("postgres://postgres:postgres@db/app")).toContain(":postgres@")
})

test.each([["task", "list"], ["task", "nonsense"], ["mcp"]])(
  "snap %s neither shows nor stores the password of an address that it refuses",
  async (...command) => {
    using cwd = tempFolder()
    const { code, stdout, stderr } = await snap([...command, "--db", "host=127.0.0.1 port=none password=hush"], {
      cwd: cwd.path,
    })
    expect(code).toBe(1)
    expect(stdout + stderr).not.toContain("hush")
    expect(readdirSync(cwd.path)).toEqual([])
  },
)
