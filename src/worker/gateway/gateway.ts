/** Opens a gateway for one program of an attempt, and says how to start the program so that it uses it. */
import type { GatewayOptions, Invocation, OpenGateway } from "../../define/program.ts"
import type { CurrentAttempt } from "../../define/registry.ts"
import { baseUrls, otherBaseUrls } from "./addresses.ts"
import { connect, type Offer } from "./coding-agents.ts"
import { type Environment, Launch } from "./launch.ts"
import { GatewayServer } from "./server.ts"

const addressVariables = (env: Environment, route: Offer["route"]): Record<string, string> => {
  const usual: Environment = baseUrls
  return Object.fromEntries(
    [...Object.keys(baseUrls), ...otherBaseUrls].flatMap((name) => {
      const baseUrl = env[name]?.trim() || usual[name]
      return baseUrl === undefined ? [] : [[name, route(baseUrl, name)]]
    }),
  )
}

/** A proxy could not reach this machine's loopback. */
const pastAnyProxy = (env: Environment): Record<string, string> => {
  const hasProxy = Object.entries(env).some(([name, value]) => value && /^(https?|all)_proxy$/i.test(name))
  const exempt = env.no_proxy || env.NO_PROXY
  if (!hasProxy || exempt === "*") return {}
  const hosts = exempt ? `${exempt},127.0.0.1` : "127.0.0.1"
  return { no_proxy: hosts, NO_PROXY: hosts }
}

/** What a gateway needs of an attempt. */
export type GatewayHost = Pick<CurrentAttempt, "meteredFetch" | "warn"> & { readonly context: { readonly id: string } }

/** Undefined if metering is off. The gateway serves until it is closed. */
export const openGateway = async (
  attempt: GatewayHost,
  invocation: Invocation,
  { relaySubscription = false }: GatewayOptions,
): Promise<OpenGateway | undefined> => {
  const meter = attempt.meteredFetch
  if (meter === undefined) return undefined
  const server = await GatewayServer.start({
    taskId: attempt.context.id,
    meter,
    relaySubscription,
    warn: (text) => attempt.warn(text),
  })
  const { refusals, close } = server
  const common = { refusals, close, sawCall: () => server.sawCall }
  try {
    const launch = new Launch(invocation.argv, invocation.cwd ?? process.cwd(), { ...process.env, ...invocation.env })
    const route: Offer["route"] = (baseUrl, source) => server.addresses.add(baseUrl, source)
    const variables = { ...addressVariables(launch.env, route), ...pastAnyProxy(launch.env) }
    const connection = await connect(launch, { route, relaySubscription })
    if ("unseen" in connection) return { ...common, invocation, unseen: connection.unseen }
    const env = { ...invocation.env, ...variables, ...connection.env }
    return {
      ...common,
      invocation: { ...invocation, argv: [launch.program, ...(connection.args ?? launch.args)], env },
    }
  } catch (error) {
    close()
    throw error
  }
}
