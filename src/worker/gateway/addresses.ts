/** Where a gateway's requests go. An address stands for one base URL, and leads to nothing outside it. */
import { newSecret } from "./secret.ts"

/** The variables by which SDKs find their provider, and where they go without one. */
export const baseUrls = {
  OPENAI_BASE_URL: "https://api.openai.com/v1",
  ANTHROPIC_BASE_URL: "https://api.anthropic.com",
  GOOGLE_GEMINI_BASE_URL: "https://generativelanguage.googleapis.com",
} as const

/** LangChain and LiteLLM read these as well, so one that is set would lead past the gateway. */
export const otherBaseUrls = ["OPENAI_API_BASE", "ANTHROPIC_API_BASE", "ANTHROPIC_API_URL", "GEMINI_API_BASE"]

const pathOf = (base: URL): string => base.pathname.replace(/\/+$/, "")

/** The Vercel AI SDK adds the version by itself only when it knows that it is talking to Anthropic. */
const lacksVersion = (target: URL): boolean =>
  target.origin === baseUrls.ANTHROPIC_BASE_URL && /^\/(messages|files|models|skills)(\/|$)/.test(target.pathname)

export class Addresses {
  /** By the secret that each address begins with. */
  private readonly bases = new Map<string, URL>()
  private readonly origin: string
  private readonly taskId: string

  constructor(origin: string, taskId: string) {
    this.origin = origin
    this.taskId = taskId
  }

  /** Gives a new address for a base URL. `source` names the setting that it is from, for an error. */
  add(baseUrl: string, source: string): string {
    const base = URL.parse(baseUrl.trim())
    if (base === null || !/^https?:$/.test(base.protocol)) {
      const message = `${source} must be a URL that starts with http:// or https://, for the gateway to forward to it.`
      throw Object.assign(new Error(message), { name: "GatewayError", retryable: false })
    }
    const secret = newSecret(this.taskId)
    this.bases.set(secret, base)
    // Some clients look at how the path ends, as for "/v1".
    return `${this.origin}/${secret}${pathOf(base)}`
  }

  /** The URL that a request's path stands for, if any. */
  targetOf(requestPath: string): URL | undefined {
    const [, secret = "", path = "", query] = /^\/([\w-]+)(\/[^?]*)?(?:\?(.*))?$/s.exec(requestPath) ?? []
    const base = this.bases.get(secret)
    if (base === undefined) return undefined
    // Setting the parts of a URL cannot change its host, and resolves any dots before they are checked.
    const target = new URL(base)
    target.pathname = path
    target.search = [base.search.slice(1), query].filter(Boolean).join("&")
    if (!`${target.pathname}/`.startsWith(`${pathOf(base)}/`) || /\.\.(%2f|%5c)/i.test(target.pathname))
      return undefined
    if (lacksVersion(target)) target.pathname = `/v1${target.pathname}`
    return target
  }

  /** The address by which a URL is reached, if it lies under a base. */
  addressOf(url: URL): string | undefined {
    const found = this.bases
      .entries()
      .find(([, base]) => url.origin === base.origin && `${url.pathname}/`.startsWith(`${pathOf(base)}/`))
    return found && `${this.origin}/${found[0]}${url.pathname}${url.search}`
  }
}
