import { describe, expect, test } from "bun:test"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { readOtlpSettings } from "../../src/engine/otlp-settings.ts"
import { root, snap, tempFolder } from "../support/cli.ts"
import { fixture } from "../support/processes.ts"

const prefixed = (variables) =>
  Object.fromEntries(Object.entries(variables).map(([name, value]) => [`OTEL_${name}`, value]))

describe("the variables", () => {
  const read = (variables) => readOtlpSettings(prefixed({ EXPORTER_OTLP_ENDPOINT: "http://127.0.0.1:1", ...variables }))

  test.each([
    [{ EXPORTER_OTLP_ENDPOINT: "HTTPS://127.0.0.1:1/otel/" }, { url: "https://127.0.0.1:1/otel/v1/traces" }],
    [{ EXPORTER_OTLP_TRACES_ENDPOINT: "http://127.0.0.1:2" }, { url: "http://127.0.0.1:2/" }],
    [{ EXPORTER_OTLP_TRACES_PROTOCOL: "", EXPORTER_OTLP_PROTOCOL: "HTTP/JSON" }, { protocol: "http/json" }],
    [{ EXPORTER_OTLP_COMPRESSION: "GZip", SDK_DISABLED: "False" }, { compression: "gzip" }],
    [{ EXPORTER_OTLP_HEADERS: "key = Basic%20YQ==, b=2," }, { headers: { key: "Basic YQ==", b: "2" } }],
    [{ EXPORTER_OTLP_TIMEOUT: "0", TRACES_EXPORTER: "OTLP" }, { shutdownTimeout: 2 ** 31 - 1 }],
    [{ TRACES_SAMPLER: "ALWAYS_OFF", TRACES_SAMPLER_ARG: "unused" }, { sampler: { ratio: 0, parentBased: false } }],
    [
      { TRACES_SAMPLER: "ParentBased_TraceIdRatio", TRACES_SAMPLER_ARG: "0.25" },
      { sampler: { ratio: 0.25, parentBased: true } },
    ],
    [{ RESOURCE_ATTRIBUTES: "service.name=a", SERVICE_NAME: "" }, { attributes: { "service.name": "a" } }],
    [{ RESOURCE_ATTRIBUTES: "service.name=a", SERVICE_NAME: "b" }, { attributes: { "service.name": "b" } }],
  ])("%j is understood", (variables, settings) => {
    expect(read(variables)).toMatchObject({ settings, warnings: [] })
  })

  test.each([{ SDK_DISABLED: "TRUE" }, { TRACES_EXPORTER: "None" }, { EXPORTER_OTLP_ENDPOINT: "", SDK_DISABLED: "?" }])(
    "%j turns tracing off",
    (variables) => expect(read(variables)).toEqual({ isWanted: false, warnings: [] }),
  )

  test.each([
    ["SDK_DISABLED", "1"],
    ["TRACES_EXPORTER", "otpl"],
    ["TRACES_SAMPLER_ARG", "1.5"],
    ["TRACES_SAMPLER_ARG", "half"],
    ["EXPORTER_OTLP_TRACES_ENDPOINT", "127.0.0.1:2"],
    ["EXPORTER_OTLP_PROTOCOL", "grpc"],
    ["EXPORTER_OTLP_COMPRESSION", "zstd"],
    ["EXPORTER_OTLP_TIMEOUT", "10s"],
    ["EXPORTER_OTLP_TRACES_TIMEOUT", "-1"],
    ["EXPORTER_OTLP_HEADERS", "Authorization: hunter2"],
    ["EXPORTER_OTLP_HEADERS", "a b=hunter2"],
    ["RESOURCE_ATTRIBUTES", "share=100%"],
    ["BSP_SCHEDULE_DELAY", "1.5"],
    ["BSP_MAX_QUEUE_SIZE", "0"],
  ])("%s=%s is warned of and counts as unset, as does an empty one without a warning", (name, value) => {
    const readWith = (text) => read({ TRACES_SAMPLER: "traceidratio", [name]: text })
    expect(readWith(value)).toEqual({ ...readWith(undefined), warnings: [expect.stringContaining(`OTEL_${name}`)] })
    expect(readWith(value).warnings[0]).not.toContain("hunter2")
    expect(readWith("")).toEqual(readWith(undefined))
  })

  test.each(["collector", "collector:4318", "127.0.0.1:4318", "grpc://collector", "http://", "http:///v1", "http:/v1"])(
    "nothing is sent to the endpoint %s",
    (endpoint) => {
      expect(read({ EXPORTER_OTLP_ENDPOINT: endpoint })).toEqual({
        isWanted: true,
        warnings: [expect.stringMatching(/^OTEL_EXPORTER_OTLP_ENDPOINT .* No traces are sent/)],
      })
    },
  )
})

/** A collector on loopback, with the variables that name it and some that are wrong. */
const newCollector = () => {
  const resources = []
  const server = Bun.serve({
    hostname: "127.0.0.1",
    port: 0,
    fetch: async (request) => {
      resources.push(...(await request.json()).resourceSpans.map(({ resource }) => resource))
      return Response.json({})
    },
  })
  const env = prefixed({
    EXPORTER_OTLP_ENDPOINT: server.url.href,
    EXPORTER_OTLP_TRACES_PROTOCOL: "",
    EXPORTER_OTLP_PROTOCOL: "http/json",
    EXPORTER_OTLP_TIMEOUT: "10s",
    TRACES_SAMPLER: "ALWAYS_ON",
    RESOURCE_ATTRIBUTES: "service.name=billing",
  })
  return { resources, env, [Symbol.dispose]: () => server.stop(true) }
}

test("a run with a bad variable completes, warns, and is traced under the service's name", async () => {
  using folder = tempFolder()
  using collector = newCollector()
  writeFileSync(
    join(folder.path, "flow.ts"),
    `import { task, workflow } from "${join(root, "src/index.ts")}"
    export const one = task({ name: "one", isolation: "inline" }, () => 1)
    export default workflow((flow) => flow.add(one))`,
  )
  const run = (env) => snap(["run", "flow.ts", "--json"], { cwd: folder.path, env: { ...collector.env, ...env } })
  expect((await run({ OTEL_SDK_DISABLED: "TRUE" })).json().status).toBe("completed")
  expect(collector.resources).toEqual([])
  expect((await run()).json()).toMatchObject({
    status: "completed",
    warnings: [expect.stringContaining("TIMEOUT=10s")],
  })
  expect(collector.resources[0].attributes).toContainEqual({ key: "service.name", value: { stringValue: "billing" } })
})

test("a worker's warning is one of its JSON log lines", async () => {
  using folder = tempFolder()
  using collector = newCollector()
  const { code, stderr } = await snap(["worker", fixture("basic.ts"), "--until-idle", "--log-format", "json"], {
    cwd: folder.path,
    env: { ...collector.env, OTEL_RESOURCE_ATTRIBUTES: "share=100%" },
  })
  const lines = stderr
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line))
  expect([code, lines.filter(({ level }) => level === "WARN").length]).toEqual([0, 2])
})
