/** What each coding agent needs for its calls to go through a gateway, and when they cannot. */
import type { IncomingHttpHeaders } from "node:http"
import { basename, join } from "node:path"
import { parse as jsonc } from "effect/encoding/Jsonc"
import { parse as toml } from "effect/encoding/Toml"
import { fields, text } from "../../pricing/digest.ts"
import { baseUrls } from "./addresses.ts"
import { type Launch, parsed, readSettings, setting } from "./launch.ts"

export interface Offer {
  /** Gives the gateway's address for a base URL. `source` names the setting that it is from. */
  readonly route: (baseUrl: string, source: string) => string
  readonly relaySubscription: boolean
}

export type Connection =
  /** All of its arguments, and variables beside those that every program gets. */
  | { readonly args?: ReadonlyArray<string>; readonly env?: Readonly<Record<string, string>> }
  /** Why its calls would not go through the gateway, and the remedy. */
  | { readonly unseen: string }

interface CodingAgent {
  readonly connect: (launch: Launch, offer: Offer) => Connection | Promise<Connection>
  /** The flags and subcommands with which it leaves its calls to another process, which has no gateway. */
  readonly handsOver?: ReadonlyArray<string>
  /** Whether a request is made with its subscription. */
  readonly isSubscription?: (headers: IncomingHttpHeaders) => boolean
}

export const notRelayed =
  "The program is logged in with a subscription, which snap relays only if you ask. Use an API key, or check that the provider's terms allow it and give --relay-subscription (in a programTask, gateway: { relaySubscription: true })."

const claude: CodingAgent = {
  handsOver: ["--bg", "--background", "--cloud", "--environment", "attach", "ultrareview"],
  isSubscription: ({ authorization = "" }) => /^Bearer sk-ant-oat/i.test(authorization),
  connect: async (launch, { route, relaySubscription }) => {
    const { env, cwd, home } = launch
    // Without the flag, a version that lacks this command would take it for a prompt.
    const login = parsed((await launch.ask("auth", "status", "--json")).stdout, jsonc)
    if (login.authMethod === "third_party")
      return { unseen: `Claude Code is set up for ${login.apiProvider}, which the gateway does not serve.` }
    const hasToken = login.authMethod === "oauth_token" && env.CLAUDE_CODE_OAUTH_TOKEN && !env.ANTHROPIC_AUTH_TOKEN
    if ((login.authMethod === "claude.ai" || hasToken) && !relaySubscription) return { unseen: notRelayed }

    // A base URL in its settings wins over the variable, and only --settings wins over those.
    const given = launch.option("--settings")
    const files = [
      join(cwd, ".claude/settings.local.json"),
      join(cwd, ".claude/settings.json"),
      join(env.CLAUDE_CONFIG_DIR || join(home, ".claude"), "settings.json"),
    ]
    const own = given === undefined ? [] : [parsed(given, jsonc), readSettings(launch.resolve(given), jsonc)]
    const layers = [...own, ...files.map((file) => readSettings(file, jsonc))]
    const baseUrl = text(setting(layers, "env", "ANTHROPIC_BASE_URL"))
    if (baseUrl === undefined) return {}
    if (given !== undefined)
      return {
        unseen: "Claude Code's settings hold ANTHROPIC_BASE_URL. Set it in the environment, or drop --settings.",
      }
    const settings = { env: { ANTHROPIC_BASE_URL: route(baseUrl, "ANTHROPIC_BASE_URL in Claude Code's settings") } }
    return { args: ["--settings", JSON.stringify(settings), ...launch.args] }
  },
}

const codex: CodingAgent = {
  handsOver: ["--remote", "--cloud", "cloud"],
  isSubscription: (headers) => "chatgpt-account-id" in headers,
  connect: async (launch, { route, relaySubscription }) => {
    const { env, args } = launch
    const folder = env.CODEX_HOME || join(launch.home, ".codex")
    const overrides = launch.options("--config", "-c")
    const profile = launch.option("--profile", "-p")
    const files = [
      ...(profile === undefined ? [] : [join(folder, `${profile}.config.toml`)]),
      ...(args.includes("--ignore-user-config") ? [] : [join(folder, "config.toml")]),
      "/etc/codex/config.toml",
    ]
    // A value that is not TOML is taken as text.
    const lines = overrides.toReversed().flatMap(({ value }) => [value, value.replace(/=(.*)/s, "='$1'")])
    const layers = [...lines.map((line) => parsed(line, toml)), ...files.map((file) => readSettings(file, toml))]
    const provider = args.includes("--oss") ? "oss" : (text(setting(layers, "model_provider")) ?? "openai")
    const key = provider === "openai" ? ["openai_base_url"] : ["model_providers", provider, "base_url"]
    const configured = text(setting(layers, ...key))
    if (provider !== "openai" && configured === undefined)
      return { unseen: `Codex is set up for the provider "${provider}", which has no base_url in config.toml.` }

    const usesLogin = provider === "openai" || setting(layers, "model_providers", provider, "requires_openai_auth")
    const hasOwnKey = env.CODEX_API_KEY && args.some((word) => ["exec", "e", "review"].includes(word))
    const isChatGpt = usesLogin && !hasOwnKey && /using ChatGPT/.test((await launch.ask("login", "status")).stderr)
    if (isChatGpt && !relaySubscription) return { unseen: notRelayed }
    const usual = isChatGpt ? "https://chatgpt.com/backend-api/codex" : env.OPENAI_BASE_URL || baseUrls.OPENAI_BASE_URL
    const name = key.join(".")
    // The last override of a key counts.
    return {
      args: args.toSpliced(overrides.at(-1)?.end ?? 0, 0, "-c", `${name}="${route(configured ?? usual, name)}"`),
    }
  },
}

const gemini: CodingAgent = {
  connect: ({ env, cwd, home }) => {
    const folders = [cwd, env.GEMINI_CLI_HOME || home]
    const layers = folders.map((folder) => readSettings(join(folder, ".gemini/settings.json"), jsonc))
    const login =
      env.GEMINI_CLI_AUTH_OVERRIDE ||
      text(setting(layers, "security", "auth", "selectedType")) ||
      (env.GOOGLE_GENAI_USE_GCA === "true" && "oauth-personal") ||
      (env.GOOGLE_GENAI_USE_VERTEXAI === "true" && "vertex-ai")
    // With a base URL and no login chosen, it would pick one that it then rejects.
    if (!login) return { env: { GEMINI_CLI_AUTH_OVERRIDE: "gemini-api-key" } }
    if (login === "gemini-api-key" || login === "gateway") return {}
    const why = login === "oauth-personal" ? "Google's terms forbid relaying" : "the gateway does not serve"
    return { unseen: `Gemini CLI uses the login "${login}", which ${why}. Choose a Gemini API key with /auth.` }
  },
}

const opencode: CodingAgent = {
  handsOver: ["--attach", "attach"],
  connect: async (launch, { route }) => {
    const { env } = launch
    const config = parsed((await launch.ask("debug", "config")).stdout, jsonc)
    const loginFile = join(env.XDG_DATA_HOME || join(launch.home, ".local/share"), "opencode/auth.json")
    const logins = [parsed(env.OPENCODE_AUTH_CONTENT ?? "", jsonc), readSettings(loginFile, jsonc)]
    const versioned = (base: string, version: string): string =>
      base.replace(/(\/v1\w*)?\/*$/, (_, own) => own ?? version)
    const usual: Record<string, string> = {
      openai: env.OPENAI_BASE_URL || baseUrls.OPENAI_BASE_URL,
      anthropic: versioned(env.ANTHROPIC_BASE_URL || baseUrls.ANTHROPIC_BASE_URL, "/v1"),
      google: versioned(env.GOOGLE_GEMINI_BASE_URL || baseUrls.GOOGLE_GEMINI_BASE_URL, "/v1beta"),
      openrouter: "https://openrouter.ai/api/v1",
    }
    const allowed = config.enabled_providers
    const routed = Object.keys({ ...usual, ...fields(config.provider) }).flatMap((id) => {
      const own = fields(fields(config.provider)[id])
      const base = text(fields(own.options).baseURL) ?? text(own.api) ?? usual[id]
      // With a subscription it ignores the base URL.
      const isLeftOut = setting(logins, id, "type") === "oauth" || (Array.isArray(allowed) && !allowed.includes(id))
      return base === undefined || isLeftOut ? [] : [[id, route(base, `OpenCode's provider.${id}`)] as const]
    })
    const chosen = (launch.option("--model", "-m") ?? text(config.model))?.split("/")[0]
    const subscribed = (chosen === undefined ? Object.keys(Object.assign({}, ...logins)) : [chosen]).find(
      (id) => setting(logins, id, "type") === "oauth",
    )
    if (subscribed !== undefined)
      return {
        unseen: `OpenCode sends its subscription for "${subscribed}" past any gateway. Choose a model that uses an API key.`,
      }
    if (chosen !== undefined && !routed.some(([id]) => id === chosen))
      return {
        unseen: `OpenCode's provider "${chosen}" has no known address. Set its options.baseURL in opencode.json.`,
      }

    const inline = parsed(env.OPENCODE_CONFIG_CONTENT ?? "", jsonc)
    const provider = { ...fields(inline.provider) }
    for (const [id, baseURL] of routed)
      provider[id] = { ...fields(provider[id]), options: { ...fields(fields(provider[id]).options), baseURL } }
    // A model that is picked later must not lead past the gateway.
    const content = { ...inline, provider, enabled_providers: routed.map(([id]) => id) }
    return { env: { OPENCODE_CONFIG_CONTENT: JSON.stringify(content) } }
  },
}

/** By the name of the command. */
const codingAgents = new Map(Object.entries({ claude, codex, gemini, opencode }))

/** Any other program needs only the variables. */
export const connect = async (launch: Launch, offer: Offer): Promise<Connection> => {
  const agent = codingAgents.get(basename(launch.program))
  const word = agent?.handsOver?.find((each) =>
    each.startsWith("--") ? launch.option(each) !== undefined : launch.args[0] === each,
  )
  if (word !== undefined)
    return { unseen: `With "${word}", the calls are made by another process or machine. Run the agent without it.` }
  return agent?.connect(launch, offer) ?? {}
}

export const isSubscription = (headers: IncomingHttpHeaders): boolean =>
  codingAgents.values().some((agent) => agent.isSubscription?.(headers))
