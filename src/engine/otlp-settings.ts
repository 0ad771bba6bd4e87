/**
 * OpenTelemetry's environment variables, read as its specification says: an empty one is unset, the case of a choice is
 * ignored, and a bad value is reported and then counts as unset.
 */
import * as Result from "effect/Result"

type Env = Readonly<Record<string, string | undefined>>
type Pairs = Readonly<Record<string, string>>

export interface OtlpSettings {
  readonly url: string
  readonly protocol: "http/protobuf" | "http/json"
  readonly headers: Pairs | undefined
  readonly compression: "gzip" | "none" | undefined
  /** Those of the resource, with the service's name if one is given. */
  readonly attributes: Pairs
  readonly sampler: { readonly ratio: number; readonly parentBased: boolean } | undefined
  readonly exportInterval: number | undefined
  readonly maxBatchSize: number | undefined
  readonly maxQueueSize: number | undefined
  /** How long a process that is ending waits for its last spans to be taken. */
  readonly shutdownTimeout: number | undefined
}

export interface OtlpReading {
  /** Whether the variables ask for spans, even if snap cannot send them itself. */
  readonly isWanted: boolean
  readonly settings?: OtlpSettings
  readonly warnings: ReadonlyArray<string>
}

/** A type of value. `parse` gives `undefined` for a text that is not of it. */
interface Kind<A> {
  readonly expected: string
  readonly parse: (text: string) => A | undefined
}

const oneOf = <const A extends string>(...choices: Array<A>): Kind<A> => ({
  expected: `one of ${choices.join(", ")}`,
  parse: (text) => choices.find((choice) => choice === text.toLowerCase()),
})

const largestInteger = 2 ** 31 - 1

const integerFrom = (least: number, expected: string): Kind<number> => ({
  expected,
  parse: (text) =>
    /^\+?\d+$/.test(text) && Number(text) >= least ? Math.min(Number(text), largestInteger) : undefined,
})
const milliseconds = integerFrom(0, "a whole number of milliseconds, such as 10000")
const count = integerFrom(1, "a whole number above 0")

const ratio: Kind<number> = {
  expected: "a number from 0 to 1",
  parse: (text) => (Number(text) >= 0 && Number(text) <= 1 ? Number(text) : undefined),
}

/** The scheme and host must be written out, since a URL parser finds a host in `http:/v1/traces` too. */
const httpUrl: Kind<URL> = {
  expected: "a URL that starts with http:// or https://",
  parse: (text) => (/^https?:\/\/[^/\\\s]/i.test(text) && URL.canParse(text) ? new URL(text) : undefined),
}

const pairs = (isUsable: (key: string, value: string) => boolean): Kind<Pairs> => ({
  expected: "a list such as a=1,b=2, with any % or comma in a value percent-encoded",
  parse: (text) => {
    const entries = text
      .split(",")
      .filter((entry) => entry.trim() !== "")
      .map((entry) => {
        const parts = /^([^=]*)=(.*)$/s.exec(entry)?.slice(1) ?? []
        const decoded = Result.try(() => parts.map((part) => decodeURIComponent(part.trim())))
        const [key = "", value = ""] = Result.getOrElse(decoded, () => [])
        return [key, value] as const
      })
    return entries.every(([key, value]) => key !== "" && isUsable(key, value)) ? Object.fromEntries(entries) : undefined
  },
})
const attributeList = pairs(() => true)
const headerList = pairs((name, value) => Result.isSuccess(Result.try(() => new Headers([[name, value]]))))

const samplers = oneOf(
  "always_on",
  "always_off",
  "traceidratio",
  "parentbased_always_on",
  "parentbased_always_off",
  "parentbased_traceidratio",
)

/** Exporters that the specification names, and snap lacks. Whoever chose one did not ask for OTLP. */
const otherExporters = ["zipkin", "jaeger", "console", "logging", "otlp/stdout"]

/** Nothing is read, and so nothing is warned of, unless an endpoint is set. */
export const readOtlpSettings = (env: Env): OtlpReading => {
  const warnings: Array<string> = []
  const textOf = (name: string): string | undefined => env[`OTEL_${name}`]?.trim() || undefined
  const read = <A>(name: string, { expected, parse }: Kind<A>): A | undefined => {
    const text = textOf(name)
    const value = text === undefined ? undefined : parse(text)
    if (text !== undefined && value === undefined) {
      // Headers and URLs may hold credentials.
      const shown = /HEADERS|ENDPOINT/.test(name) ? "" : `=${text}`
      warnings.push(`OTEL_${name}${shown} is ignored. It must be ${expected}.`)
    }
    return value
  }
  const ofExporter = <A>(name: string, kind: Kind<A>): A | undefined =>
    read(`EXPORTER_OTLP_TRACES_${name}`, kind) ?? read(`EXPORTER_OTLP_${name}`, kind)

  const hasEndpoint = (textOf("EXPORTER_OTLP_TRACES_ENDPOINT") ?? textOf("EXPORTER_OTLP_ENDPOINT")) !== undefined
  if (!hasEndpoint || read("SDK_DISABLED", oneOf("true", "false")) === "true") return { isWanted: false, warnings }

  const exporters = (textOf("TRACES_EXPORTER") ?? "").split(",").flatMap((name) => name.trim().toLowerCase() || [])
  for (const name of exporters.filter((name) => name !== "otlp" && name !== "none")) {
    warnings.push(`OTEL_TRACES_EXPORTER names "${name}", which snap does not have. It has otlp and none.`)
  }
  if (!exporters.includes("otlp")) {
    if (exporters.includes("none")) return { isWanted: false, warnings }
    if (exporters.some((name) => otherExporters.includes(name))) return { isWanted: true, warnings }
  }

  const belowBase = (base: URL | undefined): URL | undefined =>
    base && Object.assign(base, { pathname: `${base.pathname.replace(/\/$/, "")}/v1/traces` })
  const url = read("EXPORTER_OTLP_TRACES_ENDPOINT", httpUrl) ?? belowBase(read("EXPORTER_OTLP_ENDPOINT", httpUrl))
  // The specification falls back on localhost, but snap contacts no host that it was not given.
  if (url === undefined)
    return { isWanted: true, warnings: warnings.with(-1, `${warnings.at(-1)} No traces are sent.`) }

  const [sampler, serviceName] = [read("TRACES_SAMPLER", samplers), textOf("SERVICE_NAME")]
  const share = sampler?.endsWith("ratio") ? read("TRACES_SAMPLER_ARG", ratio) : sampler?.endsWith("off") ? 0 : 1
  const timeout = ofExporter("TIMEOUT", milliseconds) ?? read("BSP_EXPORT_TIMEOUT", milliseconds)
  const settings: OtlpSettings = {
    url: url.href,
    protocol: ofExporter("PROTOCOL", oneOf("http/protobuf", "http/json")) ?? "http/protobuf",
    headers: ofExporter("HEADERS", headerList),
    compression: ofExporter("COMPRESSION", oneOf("gzip", "none")),
    attributes: { ...read("RESOURCE_ATTRIBUTES", attributeList), ...(serviceName && { "service.name": serviceName }) },
    sampler: sampler && { ratio: share ?? 1, parentBased: sampler.startsWith("parentbased_") },
    exportInterval: read("BSP_SCHEDULE_DELAY", milliseconds),
    maxBatchSize: read("BSP_MAX_EXPORT_BATCH_SIZE", count),
    maxQueueSize: read("BSP_MAX_QUEUE_SIZE", count),
    shutdownTimeout: timeout === 0 ? largestInteger : timeout,
  }
  return { isWanted: true, settings, warnings }
}
