/** A tool as `tools/list` shows it. */
import * as McpSchema from "effect/ai/McpSchema"
import * as Schema from "effect/Schema"
import type { PromptsFile } from "../agents/config/schema.ts"
import { entryOf, isMap } from "../values/maps.ts"
import type { Tool } from "./tool.ts"

/** Leaves out what a JSON Schema means anyway. */
const withoutDefaults = (key: string, value: unknown): unknown =>
  (key === "additionalProperties" && value === true) ||
  (typeof value === "number" && Math.abs(value) === Number.MAX_SAFE_INTEGER)
    ? undefined
    : value

/** Gemini's clients drop a `$ref`, and Anthropic's refuse a value with no type, so no tool may list either. */
const inputSchemaOf = (tool: Tool): McpSchema.ToolJson => {
  const { schema } = Schema.toJsonSchemaDocument(Schema.toType(tool.input))
  const compact: unknown = JSON.parse(JSON.stringify(schema, withoutDefaults))
  return isMap(compact) && "properties" in compact ? { ...compact, type: "object" } : { type: "object", properties: {} }
}

/** `prompts.yaml` may replace the description. */
export const describeTool = (tool: Tool, prompts: PromptsFile): McpSchema.Tool =>
  new McpSchema.Tool(
    {
      name: tool.name,
      description: entryOf(prompts.tools, tool.name)?.description ?? tool.description,
      inputSchema: inputSchemaOf(tool),
      annotations: {
        readOnlyHint: tool.hint === "reads",
        destructiveHint: tool.hint === "destroys",
        idempotentHint: tool.hint === "reads",
        openWorldHint: false,
      },
    },
    { disableChecks: true },
  )
