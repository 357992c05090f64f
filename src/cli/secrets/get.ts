import { EXIT } from "../../platform/error-codes.ts";
import { isTerminal, print, STDOUT } from "../../platform/stdio.ts";
import { exactText, toBuffer } from "../../platform/text.ts";
import type { Invocation } from "../command.ts";

export async function run(invocation: Invocation): Promise<number> {
  const [path = ""] = invocation.args;
  const secrets = await (await invocation.session()).secrets();
  const value = await secrets.get(path);
  if (invocation.has("json")) {
    print(`${JSON.stringify({ path, ...encoded(value) })}\n`);
  } else {
    print(value);
    if (isTerminal(STDOUT)) print("\n");
  }
  return EXIT.ok;
}

function encoded(bytes: Uint8Array): { value: string; encoding: string } {
  const text = exactText(bytes);
  if (text !== undefined) return { value: text, encoding: "utf8" };
  return { value: toBuffer(bytes).toString("base64"), encoding: "base64" };
}
