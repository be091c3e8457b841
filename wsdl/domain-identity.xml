<Identity xmlns="http://schemas.xmlsoap.org/ws/2006/02/addressingidentity">
  <KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#">
    <X509Data><X509Certificate>{certificate}</X509Certificate></X509Data>
  </KeyInfo>
</Identity>
