/** Sends traces to an OpenTelemetry collector, if the standard variables name one. */
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as References from "effect/References"
import { warnOfSetUp } from "../graph/warnings.ts"
import { version } from "../version.ts"
import { type OtlpSettings, readOtlpSettings } from "./otlp-settings.ts"

export const isOtlpConfigured = (): boolean => readOtlpSettings(process.env).isWanted

const exporter = async ({ protocol, attributes, ...options }: OtlpSettings): Promise<Layer.Layer<never>> => {
  const [OtlpTracer, OtlpSerialization, FetchHttpClient, ConfigProvider] = await Promise.all([
    import("effect/observability/OtlpTracer"),
    import("effect/observability/OtlpSerialization"),
    import("effect/http/FetchHttpClient"),
    import("effect/ConfigProvider"),
  ])
  const serviceName = attributes["service.name"] || "snap"
  const serviceVersion = attributes["service.version"] || version
  return OtlpTracer.layer({ ...options, resource: { serviceName, serviceVersion, attributes } }).pipe(
    Layer.provide([
      protocol === "http/json" ? OtlpSerialization.layerJson : OtlpSerialization.layerProtobuf,
      FetchHttpClient.layer,
      // Effect would read some of the variables again, and die of a bad one.
      ConfigProvider.layer(ConfigProvider.fromUnknown({})),
      Layer.succeed(References.LogToStderr, true),
    ]),
  )
}

export const otlpLayer: Layer.Layer<never> = Layer.unwrap(
  Effect.gen(function* () {
    const { settings, warnings } = readOtlpSettings(process.env)
    yield* Effect.forEach(warnings, warnOfSetUp)
    return settings === undefined ? Layer.empty : yield* Effect.promise(() => exporter(settings))
  }),
)
