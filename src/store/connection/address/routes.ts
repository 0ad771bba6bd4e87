/** From an address and the PG variables to the driver's settings. It reads files, and connects to nothing. */
import { existsSync } from "node:fs"
import { isIP } from "node:net"
import { userInfo } from "node:os"
import type { PgClientConfig } from "@effect/sql-pg/PgClient"
import * as Redacted from "effect/Redacted"
import { type Environment, type Parameters, resolveParameters, storedPassword } from "./parameters.ts"
import { BadAddress, parseAddress } from "./parse.ts"
import { type Tls, tlsFor } from "./tls.ts"

/** One way to the server. */
export interface Route {
  /** Without TLS. */
  readonly settings: PgClientConfig
  readonly tls: Tls | undefined
}

export interface Routes {
  /** To be tried in order. */
  readonly routes: ReadonlyArray<Route>
  readonly sessionKind: string
  readonly warnings: ReadonlyArray<string>
}

const usualSocketFolder = process.platform === "darwin" ? "/tmp" : "/var/run/postgresql"

const wholeNumber = ({ get }: Parameters, name: string, otherwise: number): number => {
  const text = get(name)?.trim() ?? String(otherwise)
  if (!/^-?\d+$/.test(text)) throw new BadAddress(`${name} must be a whole number`)
  return Number(text)
}

const hostsOf = ({ get }: Parameters, port: number): Array<string> => {
  const [host, address] = [get("host"), get("hostaddr")]
  if (address !== undefined && isIP(address) === 0) throw new BadAddress("hostaddr must be an IP address")
  if (host !== undefined && /^@/.test(host)) throw new BadAddress("a socket in the abstract namespace is not supported")
  if (host !== undefined && /^[^/].*[=@\s]/.test(host)) throw new BadAddress("the host is neither a name nor a folder")
  const named = host ?? address
  // With no host the first release went to localhost, and psql goes to the socket.
  const hasSocket = named === undefined && existsSync(`${usualSocketFolder}/.s.PGSQL.${port}`)
  return [named ?? "localhost", ...(hasSocket ? [usualSocketFolder] : [])]
}

/** Throws {@link BadAddress}. */
export const routesTo = (address: string, env: Environment): Routes => {
  const parameters = resolveParameters(parseAddress(address), env)
  const { get } = parameters
  if (["host", "hostaddr", "port"].some((name) => get(name)?.includes(","))) {
    throw new BadAddress("several hosts are not supported; name one, such as the endpoint that follows the primary")
  }
  const port = wholeNumber(parameters, "port", 5432)
  if (port < 1 || port > 65535) throw new BadAddress("port must be between 1 and 65535")
  const username = get("user") ?? (env.USER || userInfo().username)
  const database = get("dbname") ?? username
  // The server would quote such a name back. It comes of `dbname= password=…`, where a value is missing.
  if (/password=/.test(`${username} ${database}`)) throw new BadAddress("the user or the database has no value")
  const seconds = wholeNumber(parameters, "connect_timeout", 0)
  const routes = hostsOf(parameters, port).map((name): Route => {
    const host = get("hostaddr") ?? name
    const listedAs = name === usualSocketFolder ? "localhost" : name
    const password = get("password") ?? storedPassword(parameters, [listedAs, String(port), database, username])
    return {
      tls: host.startsWith("/") ? undefined : tlsFor(parameters, name),
      settings: {
        host,
        port,
        username,
        database,
        password: password ? Redacted.make(password) : undefined,
        ssl: false,
        startupOptions: get("options"),
        applicationName: get("application_name") ?? get("fallback_application_name") ?? "snap",
        // The driver's default is 16 MiB, and one row may hold an input and a result of 32 MiB each, encrypted.
        maxMessageSize: 128 * 2 ** 20,
        connectTimeout: (seconds > 0 ? seconds : 10) * 1000,
      },
    }
  })
  return { routes, sessionKind: get("target_session_attrs") ?? "any", warnings: parameters.warnings }
}
