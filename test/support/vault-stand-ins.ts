// The services that Vault asks about a login, on loopback.
import { createHash, createHmac } from "node:crypto";
import { type Seen, serve } from "./http.ts";

/** Kubernetes' TokenReview. It knows the tokens in `live`, and takes the account from their `sub`. */
export function startTokenReview(live: string[]) {
  return serve(({ path, body }) => {
    if (path !== "/apis/authentication.k8s.io/v1/tokenreviews") return new Response(null, { status: 404 });
    const { token, audiences } = JSON.parse(body).spec;
    const claims = JSON.parse(Buffer.from(token.split(".")[1], "base64url").toString());
    const user = { username: claims.sub, uid: claims["kubernetes.io"].serviceaccount.uid };
    const status = live.includes(token) ? { authenticated: true, user, audiences } : { error: "token was invalidated" };
    return Response.json({ apiVersion: "authentication.k8s.io/v1", kind: "TokenReview", status }, { status: 201 });
  });
}

export type AwsKey = { id: string; secret: string; sessionToken: string; arn: string };

/** STS's GetCallerIdentity. Unlike moto it checks the signature, and that it is for this endpoint's region. */
export function startSts(key: AwsKey, region = "us-east-1") {
  const xml = (text: string, status = 200) => new Response(text, { status, headers: { "content-type": "text/xml" } });
  return serve((request) =>
    request.headers["x-amz-security-token"] === key.sessionToken && isSigned(request, key, region)
      ? xml(
          `<GetCallerIdentityResponse xmlns="https://sts.amazonaws.com/doc/2011-06-15/"><GetCallerIdentityResult><Arn>${key.arn}</Arn><UserId>AROAEXAMPLE:obs</UserId><Account>${key.arn.split(":")[4]}</Account></GetCallerIdentityResult></GetCallerIdentityResponse>`,
        )
      : xml("<ErrorResponse><Error><Code>SignatureDoesNotMatch</Code></Error></ErrorResponse>", 403),
  );
}

function isSigned({ method, path, headers, body }: Seen, key: AwsKey, region: string) {
  const [, credential, names = "", signature] =
    /Credential=(\S+), SignedHeaders=(\S+), Signature=(\w+)/.exec(headers.authorization ?? "") ?? [];
  const hash = (text: string) => createHash("sha256").update(text).digest("hex");
  const time = headers["x-amz-date"] ?? "";
  const scope = [time.slice(0, 8), region, "sts", "aws4_request"];
  const signedHeaders = names.split(";").map((name) => `${name}:${headers[name]}`);
  // Vault asks for `//`, and the signing rules normalise a path.
  const canonical = [method, path.replace(/\/+/g, "/"), "", ...signedHeaders, "", names, hash(body)].join("\n");
  const text = ["AWS4-HMAC-SHA256", time, scope.join("/"), hash(canonical)].join("\n");
  let digest = Buffer.from(`AWS4${key.secret}`);
  for (const part of [...scope, text]) digest = createHmac("sha256", digest).update(part).digest();
  return credential === [key.id, ...scope].join("/") && signature === digest.toString("hex");
}
