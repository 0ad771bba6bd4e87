/** Reading a PostgreSQL URL or `key=value` string as `psql` does. Pure, and no message quotes the text. */

/** An address that cannot be used. The message is a clause without a full stop, and never holds a password. */
export class BadAddress extends Error {}

export interface Address {
  readonly isUrl: boolean
  /** In the order written, so a later one wins. */
  readonly parameters: ReadonlyArray<readonly [name: string, value: string]>
}

const scheme = /^postgres(?:ql)?:\/\//i
const firstKeyword =
  /^\s*(?:host|hostaddr|port|dbname|user|password|passfile|service|options|ssl[a-z_]+|channel_binding|connect_timeout|application_name|target_session_attrs)\s*=/

/** Whether `text` is meant for PostgreSQL, be it well formed or not. */
export const isPostgresAddress = (text: string): boolean => scheme.test(text) || firstKeyword.test(text)

const malformedUrl = (): BadAddress => new BadAddress("the URL is malformed; percent-encode special characters in it")

const decoded = (text: string): string => {
  try {
    return decodeURIComponent(text)
  } catch {
    throw malformedUrl()
  }
}

/** The user and password as written. They end at the last `@`, so that one inside a password need not be encoded. */
const credentialsOf = (afterScheme: string): string | undefined =>
  /^(.*)@/s.exec(afterScheme.replace(/(\/|\?[\w%]+=).*/s, ""))?.[1]

const queryParameter = (pair: string): [string, string] => {
  const [written = "", ...rest] = pair.split("=")
  const [name, value] = [decoded(written), rest.join("=")]
  // To psql a plus is a plus. In `options`, where the first release read a space, it could only be a mistake.
  return [name, decoded(name === "options" ? value.replaceAll("+", " ") : value)]
}

const parseUrl = (afterScheme: string): Address["parameters"] => {
  const credentials = credentialsOf(afterScheme)
  const place = credentials === undefined ? afterScheme : afterScheme.slice(credentials.length + 1)
  const [, authority = "", path = "", query = ""] = /^([^/?]*)(?:\/([^?]*))?(?:\?(.*))?$/s.exec(place) ?? []
  const servers = authority.split(",").map((server) => /^(?:\[([^\]]+)\]|([^:[\]#]*))(?::(\d*))?$/.exec(server))
  // After a slash in a password, its first part would be taken for a server and the rest for a database.
  const isCutPassword =
    path.includes("@") && /:/.test(credentials ?? authority) && (credentials === undefined || /@.*[:/]/.test(path))
  if (servers.includes(null) || isCutPassword) throw malformedUrl()
  const [user = "", ...password] = (credentials ?? "").split(":")
  const parts = {
    user,
    password: password.join(":"),
    host: servers.map((server) => server?.[1] ?? server?.[2]).join(","),
    port: servers.map((server) => server?.[3]).join(","),
    dbname: path,
  }
  return [
    ...Object.entries(parts).flatMap(([name, value]) => (value === "" ? [] : [[name, decoded(value)] as const])),
    ...query.split("&").filter(Boolean).map(queryParameter),
  ]
}

const keywordPair = /\s*([^\s=]+)\s*=\s*(?:'((?:[^'\\]|\\.)*)'|(?!')((?:[^\s\\]|\\.)*))/gsy

const parseKeywords = (text: string): Address["parameters"] => {
  const pairs = [...text.matchAll(keywordPair)]
  const rest = text.slice(pairs.reduce((length, [pair]) => length + pair.length, 0))
  // Other drivers part their settings with semicolons, which would make the password a part of the host.
  if (rest.trim() !== "" || pairs.some(([, name, , bare]) => name !== "password" && /[;&,]\w+=/.test(bare ?? ""))) {
    throw new BadAddress(
      "the settings are malformed; write key=value with spaces between, and put a value that has spaces in single quotes",
    )
  }
  return pairs.map(([, name = "", quoted, bare]) => [name, (quoted ?? bare ?? "").replace(/\\(.)/gs, "$1")])
}

/** Throws {@link BadAddress}. */
export const parseAddress = (text: string): Address =>
  scheme.test(text)
    ? { isUrl: true, parameters: parseUrl(text.trim().replace(scheme, "")) }
    : { isUrl: false, parameters: parseKeywords(text) }

const parametersOrNone = (text: string): Address["parameters"] => {
  try {
    return isPostgresAddress(text) ? parseAddress(text).parameters : []
  } catch {
    return []
  }
}

/** An address with only its server and database. What cannot be taken apart with certainty is left out. */
export const withoutPassword = (text: string): string => {
  const [, start, rest] = /^([a-z][a-z0-9+:]*:\/\/)(.*)/is.exec(text) ?? []
  if (rest === undefined) {
    // `host= password=x` gives the host "password=x", as it does to psql.
    const shown = parametersOrNone(text).filter(
      ([name, value]) => /^(host|hostaddr|port|dbname|service)$/.test(name) && !/[=@]/.test(value),
    )
    return shown.map((pair) => pair.join("=")).join(" ") || "that was named"
  }
  const place = rest
    .replace(/[?;&][\w%]+=.*/s, "")
    .replace(/.*@/s, "")
    .replace(/[?#].*/s, "")
  const isServer = /^(\[[^\]]*\]|[^:/]*)(:\d*)?([,/]|$)/.test(place)
  return `${start}${isServer ? place : "…"}`
}

/**
 * The texts that would give away the passwords in an address, or an `inherited` one.
 * A password that is also the user's or the database's name,
 * as on a laptop, or that is very short, counts only where it is written as one.
 */
export const passwordTexts = (text: string, inherited?: string): Array<string> => {
  const parameters = parametersOrNone(text)
  const names = parameters.filter(([name]) => name === "user" || name === "dbname").map(([, value]) => value)
  const asWritten = [
    scheme.test(text) ? /:(.+)/s.exec(credentialsOf(text.replace(scheme, "")) ?? "")?.[1] : undefined,
    (scheme.test(text) ? /[?&]password=([^&]+)/ : /\bpassword\s*=\s*'?((?:[^\s'\\]|\\.)*\\.(?:[^\s'\\]|\\.)*)/).exec(
      text,
    )?.[1],
  ]
  return [
    ...parameters.filter(([name]) => name.endsWith("password")).map(([, value]) => value),
    ...asWritten,
    inherited,
  ].flatMap((password) => {
    if (!password) return []
    return password.length < 4 || names.includes(password) ? [`:${password}@`, `password=${password}`] : [password]
  })
}
