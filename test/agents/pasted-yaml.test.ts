import { expect, test } from "bun:test"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import * as Effect from "effect/Effect"
import { ConfigFile, PlaybookFile } from "../../src/agents/config/schema.ts"
import { readYaml } from "../../src/agents/config/yaml-file.ts"
import { tempFolder } from "../support/cli.ts"

/** The file, or the message of its refusal. */
const read = async (text, schema = PlaybookFile) => {
  using folder = tempFolder()
  const path = join(folder.path, "a.yaml")
  writeFileSync(path, text)
  return await readYaml(path, schema, schema === PlaybookFile).pipe(
    Effect.catch(({ message }) => Effect.succeed(message)),
    Effect.runPromise,
  )
}

const roles = "roles:\n  maker:\n    max_claims: 1\n"

test("quoted numbers and switches, and a single name, mean what they say", async () => {
  const text = `roles:\n  a: { max_claims: "1", can_assign: "false", tags: lead }\n  b: { can_assign: yes, tags: [2026] }`
  expect((await read(text)).content.roles).toEqual({
    a: { max_claims: 1, can_assign: false, tags: ["lead"] },
    b: { can_assign: true, tags: ["2026"] },
  })
  const config = await read(`server: { stale_timeout_seconds: '0.5', ui: { port: "8080" } }`, ConfigFile)
  expect(config.content.server).toEqual({ stale_timeout_seconds: 0.5, ui: { port: 8080 } })
})

test("a gate's input stays as it was written, and what is in doubt is still refused", async () => {
  const { content } = await read(`gates:\n  "status:working":\n    - { type: t, task: check, input: { n: "1" } }`)
  expect(content.gates["status:working"][0].input).toEqual({ n: "1" })
  for (const wrong of ['max_claims: "1,000"', 'max_claims: ""', 'max_claims: "-1"', "tags: a, b", "can_assign: maybe"])
    expect(await read(`roles:\n  a:\n    ${wrong}`)).toContain(`roles.a.${wrong.split(":")[0]}: expected`)
})

test.each([
  ["```yaml\n", "```\n"],
  ["\n```\r\n", "```"],
  ["~~~~ yml\n", "~~~~\n\n"],
])("a file in the fence %j is read, and its lines keep their numbers", async (before, after) => {
  const { content, warnings } = await read(`${before}${roles}role: 1\n${after}`)
  expect(content).toEqual({ roles: { maker: { max_claims: 1 } } })
  expect(warnings([])[0]).toContain(`a.yaml:${before.split("\n").length + 3}:`)
})

test("a fence in a prompt stays, and one among other text is named as the cause", async () => {
  const prompt = "description: |\n  ```sh\n  make\n  ```\n"
  for (const text of [prompt, `\`\`\`yaml\n${prompt}\`\`\``])
    expect((await read(text)).content.description).toBe("```sh\nmake\n```\n")
  expect(await read(`Here is the file:\n\n\`\`\`yaml\n${roles}\`\`\`\nEnjoy.`)).toContain("Markdown fence")
})
