/** An agent step's result is checked by whichever process takes it, so its schema is stored as data. */
import type { StandardJSONSchemaV1 } from "@standard-schema/spec"

/** JSON Schema's patterns are read in Unicode mode. One that is not valid there would refuse every result. */
const checkingPatterns = (key: string, value: unknown): unknown => {
  if (key === "pattern" && typeof value === "string") new RegExp(value, "u")
  return value
}

/** The JSON Schema of what a schema accepts, as text. */
export const outputSchemaText = (title: string, schema: StandardJSONSchemaV1): string => {
  const converter: StandardJSONSchemaV1.Converter | undefined = schema?.["~standard"]?.jsonSchema
  if (typeof converter?.input !== "function") {
    throw new TypeError(
      `The option output of "${title}" must be a Standard JSON Schema, such as Zod's. For an Effect schema, Schema.toStandardJSONSchemaV1 makes one.`,
    )
  }
  try {
    return JSON.stringify(converter.input({ target: "draft-2020-12" }), checkingPatterns)
  } catch (cause) {
    const problem = cause instanceof Error ? cause.message : String(cause)
    throw new TypeError(
      `The option output of "${title}" must describe JSON, which is all that an agent can give. ${problem}`,
      { cause },
    )
  }
}
