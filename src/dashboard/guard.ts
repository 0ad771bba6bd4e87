/** Who may talk to the server. Pages, the API, MCP and the metrics are all under these rules. */
import { createHash, timingSafeEqual } from "node:crypto"
import { isIP } from "node:net"
import { hostname } from "node:os"
import type { HttpServerRequest } from "effect/http/HttpServerRequest"
import * as Response from "effect/http/HttpServerResponse"

/** Where the server listens, and for whom. */
export interface Access {
  readonly host: string
  /** Asked of every request, if there is one. */
  readonly token?: string | undefined
  /** Further names under which the server is reached, such as a proxy's. */
  readonly allowedHosts?: ReadonlyArray<string> | undefined
}

const bare = (host: string): string => host.toLowerCase().replace(/^\[(.*)\]$/, "$1")

const isLoopback = (host: string): boolean =>
  ["localhost", "::1"].includes(bare(host)) || (isIP(host) === 4 && host.startsWith("127."))

const shortestToken = 16

/** Why it would not be safe to serve, if it would not. */
export const accessProblem = ({ host, token, allowedHosts = [] }: Access): string | undefined => {
  const remedy = 'Set SNAP_UI_TOKEN, for instance to what "openssl rand -hex 24" prints.'
  if (token !== undefined) {
    const isSound = token.length >= shortestToken && /^[\w.~+/=-]+$/.test(token)
    return isSound ? undefined : `A token has at least ${shortestToken} letters, digits or signs of ._~+/=-. ${remedy}`
  }
  const outside = [host, ...allowedHosts].find((name) => !isLoopback(name))
  return outside === undefined
    ? undefined
    : `Serving as "${outside}" lets other machines in, so it needs a token. ${remedy}`
}

/** A site can point its own name at this machine, so names must be known. It cannot do that with an address. */
const isOwnName = (name: string, { host, allowedHosts = [] }: Access): boolean =>
  isLoopback(name) ||
  allowedHosts.some((allowed) => bare(allowed) === name) ||
  (!isLoopback(host) && (isIP(name) !== 0 || [bare(host), bare(hostname())].includes(name)))

const loopbackNames = ["localhost", "127.0.0.1", "[::1]"]

/** A client may call this machine by one of its usual names in Host, and by another in Origin. */
const isOwnOrigin = (origin: string, host: string, own: URL): boolean => {
  const given = URL.parse(origin)
  if (given === null) return false
  const isAlias = [given, own].every(({ hostname }) => loopbackNames.includes(hostname))
  return given.host === host.toLowerCase() || (isAlias && given.protocol === own.protocol && given.port === own.port)
}

const digest = (text: string): Buffer => createHash("sha256").update(text).digest()

const refuse = (status: number, message: string, headers?: Record<string, string>): Response.HttpServerResponse =>
  Response.text(`${message}\n`, { status, headers })

const askForToken = (request: HttpServerRequest, url: URL, token: string): Response.HttpServerResponse | undefined => {
  const isToken = (given: string | null | undefined): boolean => timingSafeEqual(digest(given ?? ""), digest(token))
  // Cookies are shared by all ports of a host.
  const cookie = `snap_token_${url.port}`
  if (request.method === "GET" && isToken(url.searchParams.get("token")?.replaceAll(" ", "+"))) {
    url.searchParams.delete("token")
    const secure = request.headers["x-forwarded-proto"] === "https" ? "; Secure" : ""
    return Response.empty({
      status: 303,
      headers: {
        location: url.pathname.replace(/^\/+/, "/") + url.search,
        "set-cookie": `${cookie}=${token}; Path=/; HttpOnly; SameSite=Lax${secure}`,
      },
    })
  }
  if (isToken(/^Bearer +(.+)$/i.exec(request.headers.authorization ?? "")?.[1])) return undefined
  if (isToken(request.cookies[cookie])) return undefined
  const message =
    'This needs the token. In a browser, add ?token=TOKEN to the address; otherwise send "Authorization: Bearer TOKEN".'
  return refuse(401, message, { "www-authenticate": "Bearer" })
}

/** The answer to a request that must go no further, or `undefined` to let it in. */
export const turnAway = (request: HttpServerRequest, access: Access): Response.HttpServerResponse | undefined => {
  const { host = "", origin, "sec-fetch-site": site, "sec-fetch-mode": mode } = request.headers
  const url = /^[\w.:[\]-]+$/.test(host) ? URL.parse(`http://${host}${request.url}`) : null
  if (url === null || !isOwnName(bare(url.hostname), access)) {
    return refuse(403, 'This server does not go by that name. "snap ui --allow-host NAME" adds one.')
  }
  const isForeign = origin !== undefined && !isOwnOrigin(origin, host, url)
  // Browsers send no Origin for an image or a script. A link that someone follows is welcome.
  const isEmbedded = (site === "cross-site" || site === "same-site") && mode !== "navigate"
  if (isForeign || isEmbedded) return refuse(403, "Requests from other sites are refused.")
  return access.token === undefined ? undefined : askForToken(request, url, access.token)
}

/** What every response carries. `scriptHash` admits the page's import map, which has to be inline. */
export const protectiveHeaders = (scriptHash: string): Record<string, string> => ({
  "content-security-policy": [
    "default-src 'none'",
    `script-src 'self' '${scriptHash}'`,
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
  ].join("; "),
  "x-content-type-options": "nosniff",
  "referrer-policy": "same-origin",
  "cross-origin-resource-policy": "same-origin",
  "cross-origin-opener-policy": "same-origin",
  "cache-control": "no-store",
})
