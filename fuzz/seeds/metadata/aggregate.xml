<EntitiesDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" validUntil="2031-01-01T00:00:00Z">
<EntityDescriptor entityID="urn:a"><IDPSSODescriptor validUntil="2030-06-01T00:00:00Z">
<Extensions><UIInfo xmlns="urn:oasis:names:tc:SAML:metadata:ui"><DisplayName xml:lang="en">A</DisplayName></UIInfo></Extensions>
<KeyDescriptor use="signing"><KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><X509Data><X509Certificate>MIIBgjCCASigAwIBAgIUGBw6AmJ5LerpFIQRvch6jVvTkW0wCgYIKoZIzj0EAwIwLjEQMA4GA1UEAwwHVGVzdCBDQTEaMBgGA1UECgwRUHLDvGZzdGVsbGUsIE5vcmQwHhcNMjYxMjIzMTEwNzMxWhcNMjcwMzI0MTEwNzMxWjAQMQ4wDAYDVQQDDAVlcmlrYTBZMBMGByqGSM49AgEGCCqGSM49AwEHA0IABGRJDB189z2znGdyFaEMUtmzChk2yLwYOA9nEWcvk7NIj6n1viCnE0CrQ3T901qNCja92ADTeK12EK6PvscBQG+jQjBAMB0GA1UdDgQWBBTxqsRPpcOiSDxkX/ypqu1buewxwzAfBgNVHSMEGDAWgBRc9gMm38l2Wj7Nu5RITuWTmWDmIjAKBggqhkjOPQQDAgNIADBFAiAIGfPqyzaB1Kx86CVLijpMm+odTgqlplUOL71OIKMJmQIhAPcFJVo9uNghFv5gL2zEq5fEGQ+WwU+wRalbV2KMRHkY</X509Certificate></X509Data></KeyInfo></KeyDescriptor>
<SingleSignOnService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect" Location="https://a.example/sso"/>
<SingleLogoutService Binding="urn:oasis:names:tc:SAML:2.0:bindings:SOAP" Location="https://a.example/slo" ResponseLocation="https://a.example/r"/>
</IDPSSODescriptor></EntityDescriptor></EntitiesDescriptor>
