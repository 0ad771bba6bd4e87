/** The connection parameters that `psql` would use: the address's own, then its service's, then the PG variables'. */
import { existsSync, readFileSync, statSync } from "node:fs"
import { homedir } from "node:os"
import { join } from "node:path"
import { type Address, BadAddress } from "./parse.ts"

export type Environment = Readonly<Record<string, string | undefined>>

interface Rule {
  readonly variable?: string
  /** The values that snap supports, if not all. */
  readonly only?: ReadonlyArray<string>
  readonly remedy?: string
}

const tlsVersions = ["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"]

/** libpq's parameters. Those that nothing reads cannot change where snap connects, or how safely. */
const rules = new Map<string, Rule>(
  Object.entries({
    host: { variable: "PGHOST" },
    hostaddr: { variable: "PGHOSTADDR" },
    port: { variable: "PGPORT" },
    dbname: { variable: "PGDATABASE" },
    user: { variable: "PGUSER" },
    password: { variable: "PGPASSWORD" },
    passfile: { variable: "PGPASSFILE" },
    service: { variable: "PGSERVICE" },
    options: { variable: "PGOPTIONS" },
    application_name: { variable: "PGAPPNAME" },
    fallback_application_name: {},
    connect_timeout: { variable: "PGCONNECT_TIMEOUT" },
    client_encoding: {},
    target_session_attrs: {
      variable: "PGTARGETSESSIONATTRS",
      only: ["any", "read-write", "primary", "prefer-standby"],
    },
    load_balance_hosts: {},
    sslmode: {
      variable: "PGSSLMODE",
      only: ["disable", "allow", "prefer", "require", "verify-ca", "verify-full", "no-verify"],
    },
    sslrootcert: { variable: "PGSSLROOTCERT" },
    sslcert: { variable: "PGSSLCERT" },
    sslkey: { variable: "PGSSLKEY" },
    sslpassword: {},
    sslcertmode: { variable: "PGSSLCERTMODE", only: ["allow", "disable"] },
    sslcompression: {},
    sslsni: { variable: "PGSSLSNI", only: ["1"] },
    sslnegotiation: { variable: "PGSSLNEGOTIATION", only: ["postgres"] },
    ssl_min_protocol_version: { variable: "PGSSLMINPROTOCOLVERSION", only: tlsVersions },
    ssl_max_protocol_version: { variable: "PGSSLMAXPROTOCOLVERSION", only: tlsVersions },
    channel_binding: {
      variable: "PGCHANNELBINDING",
      only: ["disable", "prefer"],
      remedy: "remove it, and use sslmode=verify-full, which also proves who the server is",
    },
    gssencmode: { variable: "PGGSSENCMODE", only: ["disable", "prefer"] },
    krbsrvname: {},
    gsslib: {},
    gssdelegation: {},
    sslcrl: { variable: "PGSSLCRL", only: [] },
    sslcrldir: { variable: "PGSSLCRLDIR", only: [] },
    require_auth: { variable: "PGREQUIREAUTH", only: [] },
    requirepeer: { variable: "PGREQUIREPEER", only: [] },
    replication: { only: ["0", "false", "off", "no"] },
  }),
)

/** What is said of parameters that URLs often carry, and snap does not read. */
const advice = new Map([
  ["schema", "snap's tables are in the schema that SNAP_SCHEMA names, or else in snap."],
  ["connection_limit", "Set SNAP_POOL_SIZE instead."],
  ["pgbouncer", "snap works behind a pooler without it."],
])
const tcpTuning = /^(keepalives(_idle|_interval|_count)?|tcp_user_timeout)$/

export interface Parameters {
  /** `undefined` for an empty value too. */
  readonly get: (name: string) => string | undefined
  /** Whether `sslmode` is written in a URL. */
  readonly hasModeInUrl: boolean
  readonly home: string
  readonly warnings: Array<string>
}

/** The text of a file that a parameter names. */
export const readNamed = (name: string, file: string): string => {
  try {
    return readFileSync(file, "utf8")
  } catch (error) {
    throw new BadAddress(`${name} cannot be read (${error instanceof Error ? error.message : error})`)
  }
}

const serviceParameters = (service: string, env: Environment, home: string): Address["parameters"] => {
  const files = [
    env.PGSERVICEFILE || join(home, ".pg_service.conf"),
    join(env.PGSYSCONFDIR || "/etc/postgresql-common", "pg_service.conf"),
  ]
  for (const file of files.filter(existsSync)) {
    const sections = readNamed("the service file", file)
      .split(/^\s*\[/m)
      .slice(1)
    const section = sections.find((text) => text.startsWith(`${service}]`))
    if (section === undefined) continue
    if (/^\s*ldap/m.test(section)) throw new BadAddress("a service that is looked up in LDAP is not supported")
    // Here the first of two lines wins.
    return [...section.matchAll(/^\s*(\w+)=(.*)/gm)]
      .map(([, name = "", value = ""]) => [name, value.trim()] as const)
      .reverse()
  }
  throw new BadAddress(`the service "${service}" is not defined in ${files.join(" or ")}`)
}

/** The older ways to ask for TLS. */
const modernised = ([name, value]: readonly [string, string]): readonly [string, string] => {
  if (name === "requiressl") return ["sslmode", value.startsWith("1") ? "require" : "prefer"]
  return name === "ssl" && value === "true" ? ["sslmode", "require"] : [name, value]
}

/** A URL's unknown parameters are other programs', and are passed over, unless they may be asking for safety. */
const warningsOfUnknown = (written: Address["parameters"], mayIgnore: boolean): Array<string> =>
  written.flatMap(([name, value], index) => {
    if (rules.has(name)) return []
    const remark = tcpTuning.test(name) ? "snap has deadlines of its own." : advice.get(name)
    // It may be the rest of a password that was not quoted.
    const isUnsafeToShow = remark === undefined && written[index - 1]?.[0] === "password" && !/^ssl/i.test(name)
    const shown = isUnsafeToShow || !/^[\w-]+$/.test(name) ? "one parameter" : `the parameter "${name}"`
    const asksForSafety = /ssl|tls|channel|auth|encrypt/i.test(name) && !/^(false|0)$/.test(value)
    if (asksForSafety) throw new BadAddress(`${shown} is not supported; ask for TLS with sslmode and sslrootcert`)
    if (!mayIgnore && remark === undefined) throw new BadAddress(`${shown} is not one of PostgreSQL's`)
    return [`In the database's address, ${shown} is ignored. ${remark ?? "It is not one that snap knows."}`]
  })

/** Throws {@link BadAddress} for what snap would otherwise have to pass over. */
export const resolveParameters = (address: Address, env: Environment): Parameters => {
  const home = env.HOME || homedir()
  const written = address.parameters.map(modernised)
  const service = new Map(written).get("service") ?? env.PGSERVICE
  const ofService = service ? serviceParameters(service, env, home).map(modernised) : []
  const warnings = [...warningsOfUnknown(written, address.isUrl), ...warningsOfUnknown(ofService, false)]
  const values = new Map([...ofService, ...written])
  for (const [name, { variable, only, remedy }] of rules) {
    const inherited = values.has(name) || variable === undefined ? undefined : env[variable] || undefined
    if (inherited !== undefined) values.set(name, inherited)
    const value = values.get(name)
    if (only === undefined || value === undefined || only.includes(value)) continue
    if (value === "" && name !== "sslmode") continue
    const setting = `${inherited === undefined ? name : variable}${/^[\w.-]*$/.test(value) ? `=${value}` : ""}`
    throw new BadAddress(
      `${setting} is not supported; ${remedy ?? (only.length > 0 ? `use ${only.join(", ")}` : "remove it")}`,
    )
  }
  if (!values.has("sslmode") && env.PGREQUIRESSL?.startsWith("1")) values.set("sslmode", "require")
  const hasModeInUrl = address.isUrl && address.parameters.some(([name]) => name === "sslmode")
  return { get: (name) => values.get(name) || undefined, hasModeInUrl, home, warnings }
}

/** The password file's entry for `wanted`, which is the host, the port, the database and the user. */
export const storedPassword = (
  { get, home, warnings }: Parameters,
  wanted: ReadonlyArray<string>,
): string | undefined => {
  const file = get("passfile") ?? join(home, ".pgpass")
  if (!existsSync(file)) return undefined
  if (statSync(file).mode & 0o077) {
    warnings.push(`The password file is ignored, because others can read it. Run: chmod 600 ${file}`)
    return undefined
  }
  const plain = (field: string): string => field.replace(/\\(.)/g, "$1")
  const entry = readNamed("the password file", file)
    .split(/\r?\n/)
    .map((line) => [...`${line}:`.matchAll(/((?:[^:\\]|\\.)*):/gy)].map(([, field = ""]) => field))
    .find(
      (fields) =>
        fields.length > 4 && wanted.every((value, at) => fields[at] === "*" || plain(fields[at] ?? "") === value),
    )
  return entry?.[4] && plain(entry[4])
}
